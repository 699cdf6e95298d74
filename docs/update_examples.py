"""Run the manual's examples, and put their output and figures in its pages: `make docs`.

A `toml` block that starts with a file name is saved as that. `sh` and `python` blocks are run. A
`text output` block is what the block before it prints, and figures/NAME.png is results/NAME.png.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from stochepi.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "scenarios/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```([\w ]+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def has_examples(page: Path) -> bool:
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return any(kind in ("sh", "python") and "stochepi" in text for kind, text in blocks)


def figures(page: Path) -> list[str]:
    return re.findall(r"\]\([^)]*figures/([^)]+)\)", page.read_text(encoding="utf-8"))


def played(page: Path) -> str:
    """The page with the output that its examples give now. They run in the working folder."""
    shutil.copytree(ROOT / "scenarios", "scenarios")
    namespace: dict[str, object] = {}
    printed = io.StringIO()

    def run(block: re.Match[str]) -> str:
        kind, text = block.groups()
        if kind == "text output":
            return f"```{kind}\n{printed.getvalue()}```"
        if kind == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
            Path(name[1]).write_text(text, encoding="utf-8")
        printed.seek(0)
        printed.truncate()
        with contextlib.redirect_stdout(printed):
            if kind == "python":
                exec(text, namespace)
            for line in re.findall(r"^stochepi (.*)", text, re.MULTILINE) if kind == "sh" else ():
                try:
                    main(shlex.split(line, comments=True))
                except SystemExit as ending:
                    if ending.code:
                        raise RuntimeError(f"{page.name}: `stochepi {line}` failed") from None
        return block[0]

    return BLOCK.sub(run, page.read_text(encoding="utf-8"))


def update(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(played(page), encoding="utf-8")
        for name in figures(page):
            shutil.copyfile(Path("results", name), ROOT / "docs/figures" / name)


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or filter(has_examples, PAGES):
        update(each)

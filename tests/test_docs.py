"""The manual's examples run, its links lead somewhere, and its tables match the code."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import stochepi
from stochepi import limits
from stochepi.scenario.schema import EventTable, FileTable, ModelTable, RunTable

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        p
        for p in PAGES
        if any(kind in ("sh", "python") and "stochepi" in text for kind, text in blocks(p))
    ],
    ids=lambda page: str(page.relative_to(ROOT)),
)
@pytest.mark.slow
def test_examples_run(page, command):
    """A TOML block that starts with a file name is saved as that. Blocks of `text` are not run."""
    shutil.copytree(ROOT / "scenarios", "scenarios")
    namespace = {}
    for kind, text in blocks(page):
        if kind == "python":
            exec(text, namespace)
        elif kind == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
            Path(name[1]).write_text(text, encoding="utf-8")
        elif kind == "sh":
            for line in re.findall(r"^stochepi (.*)", text, re.M):
                code, _, errors = command(*shlex.split(line, comments=True))
                assert code == 0, errors


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_key_name_and_limit_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    keys = [
        key for table in (ModelTable, RunTable, EventTable, FileTable) for key in table.model_fields
    ]
    assert [name for name in [*keys, *stochepi.__all__] if f"`{name}" not in manual] == []
    for key in ("realizations", "method", "leap_tolerance", "system_size", "record", "time_unit"):
        default = RunTable.model_fields[key].default
        assert (
            f"| `{key}` | " + (f'`"{default}"`' if isinstance(default, str) else str(default))
            in manual
        )
    sizes = [value for name, value in vars(limits).items() if name.isupper() and value < 6e7]
    assert [size for size in sizes if f"{size:,}" not in manual] == []

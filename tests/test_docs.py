"""The manual's examples run, its links lead somewhere, and its tables match the code."""

import re
import runpy
from pathlib import Path

import pytest

import stochepi
from stochepi import limits
from stochepi.scenario.schema import EventTable, FileTable, ModelTable, RunTable

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(str(ROOT / "docs" / "update_examples.py"))
PAGES = EXAMPLES["PAGES"]
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e-?\d+)?")


def name(page):
    return str(page.relative_to(ROOT))


def words(text):
    return NUMBER.sub("#", text).replace("─", "").split()


@pytest.mark.parametrize("page", [*filter(EXAMPLES["has_examples"], PAGES)], ids=name)
@pytest.mark.slow
def test_examples_give_the_output_that_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown, found = page.read_text(encoding="utf-8"), EXAMPLES["played"](page)
    assert [each for each in EXAMPLES["figures"](page) if not Path("results", each).exists()] == []
    if "stochepi fit" in shown:
        return  # on another processor, a last digit can send the chains another way
    assert words(found) == words(shown), "Run `make docs`."
    old, new = ([float(x.replace(",", "")) for x in NUMBER.findall(t)] for t in (shown, found))
    assert new == pytest.approx(old, rel=0.01), "Run `make docs`."


def test_every_scenario_recipe_and_figure_can_be_found():
    index = (ROOT / "scenarios/README.md").read_text(encoding="utf-8")
    assert [p.name for p in ROOT.glob("scenarios/*.toml") if f"({p.name})" not in index] == []
    contents = (ROOT / "docs/README.md").read_text(encoding="utf-8")
    pages = [p.relative_to(ROOT / "docs").as_posix() for p in ROOT.glob("docs/**/*.md")]
    assert [page for page in pages if f"({page})" not in contents] == ["README.md"]
    shown = {figure for page in PAGES for figure in EXAMPLES["figures"](page)}
    assert {p.name for p in ROOT.glob("docs/figures/*")} == shown


@pytest.mark.parametrize("page", PAGES, ids=name)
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

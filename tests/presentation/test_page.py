import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import scenario, sir, study

import stochepi
from stochepi.presentation.page.diagram import diagram
from stochepi.presentation.page.equations import equations

MARKUP = "</title></pre><script>document.title='ran'</script><img src=x> &amp; $x$"
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture
def page(tmp_path):
    return lambda results: stochepi.report(results, tmp_path / "page.html").read_text("utf-8")


# The page allows no script, so a second page holds it in a frame and measures it.
PROBE = """<pre id="facts"></pre><iframe src="run.html" width="WIDTH" onload="
  const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const box = element => element.getBoundingClientRect();
  const [above, below] = [...page.querySelector('mfrac').children].map(box);
  facts.textContent = JSON.stringify({
    title: page.title,
    heading: page.querySelector('h1').textContent,
    sections: all('section').sort((a, b) => box(a).top - box(b).top).map(s => s.id),
    imagesLoaded: all('img').map(image => image.naturalWidth > 0),
    scripts: all('script').length,
    links: all('[src], [href]').map(e => (e.src || e.href).slice(0, 5)),
    boxesDrawn: all('.diagram rect').map(rect => box(rect).width > 0),
    fractionIsStacked: above.bottom <= below.top,
    columns: new Set(all('img').map(image => box(image).left)).size,
    tableScrolls: all('#finding div').some(div => div.scrollWidth > div.clientWidth),
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  })"></iframe>"""


@pytest.mark.skipif(not BROWSER, reason="chromium is not on PATH")
@pytest.mark.parametrize(("width", "columns"), [(1000, 2), (375, 1)])
def test_the_page_in_a_browser(command, tmp_path, width, columns):
    result = stochepi.run(sir(population=50, realizations=50, title=MARKUP, time_unit="<b>day"))
    stochepi.save(result, "run.nc")
    assert command("report", "run.nc")[0] == 0
    Path("probe.html").write_text(PROBE.replace("WIDTH", str(width)))
    flags = ["--headless", "--dump-dom", "--no-first-run", "--allow-file-access-from-files"]
    unneeded = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags += [f"--disable-{feature}" for feature in unneeded]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    flags += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run([BROWSER, *flags], capture_output=True, text=True, timeout=120).stdout
    assert json.loads(html.unescape(re.search('id="facts">(.*?)</pre>', shown)[1])) == {
        "title": MARKUP,
        "heading": MARKUP,
        "sections": ["finding", "figures", "model", "details", "provenance"],
        "imagesLoaded": [True] * 4,
        "scripts": 0,
        "links": ["data:"] * 4,
        "boxesDrawn": [True] * 3,
        "fractionIsStacked": True,
        "columns": columns,
        "tableScrolls": False,
        "overflows": False,
    }


@pytest.mark.parametrize("keys", [{"method": "ode"}, {"sweep": {"system_size": [1, 2]}}])
def test_the_users_text_stays_text(page, keys):
    model = stochepi.Model(compartments=["I"], infected=["I"], transitions={MARKUP: "I -> : I"})
    keys = {"initial": {"I": 3}, "t_end": 2, "realizations": 20, "seed": 1, **keys}
    text = page(stochepi.run(stochepi.Scenario(model, title=MARKUP, time_unit="<u>", **keys)))
    assert "<script" not in text
    assert "<u>" not in text
    assert text.count(html.escape(MARKUP)) >= 4
    assert "http:" not in text.replace("http-equiv", "")


@pytest.mark.parametrize(
    ("rate", "reading"),
    [
        ("a - (b - X)", "a-(b-X)"),
        ("(a + b) * X", "(a+b)X"),
        ("a * -b + 2 * 3", "a(-b)+2⋅3"),
        ("(-a) ^ 2", "(-a)2"),
        ("where(X > 1 and (a < b or X < 9), a, b)", "where(1<X∧(a<b∨X<9),a,b)"),  # noqa: RUF001
        ("M * X", "MX"),
    ],
)
def test_equations_keep_their_brackets(rate, reading):
    case = scenario(f"-> X : {rate}", parameters={"a": 2, "b": 1}, definitions={"M": "a + X"})
    markup = re.findall("<math.*?</math>", equations(study(case).network))[1]
    assert html.unescape(re.sub("<.*?>", "", markup)).replace("\N{MINUS SIGN}", "-") == reading


def test_the_diagram_has_a_row_per_population_and_every_transition():
    network = study(stochepi.Scenario("host-vector")).network
    rows = ElementTree.fromstring(f"<div>{diagram(network)}</div>")
    assert len(rows) == 2
    names = [*network.compartments, *(transition.name for transition in network.transitions)]
    assert sorted(text.text for text in rows.iter("text")) == sorted(names)


def test_a_large_model_gets_a_note_in_place_of_a_diagram(page):
    chain = [f"X{index} -> X{index + 1} : X{index}" for index in range(130)]
    text = page(stochepi.run(scenario(*chain, initial={"X0": 1}, t_end=1, method="ode")))
    assert "No diagram" in text
    assert "No equations" in text


def test_an_archive_is_never_overwritten_by_its_report(command):
    stochepi.save(stochepi.run(sir(method="ode", t_end=1)), "run.nc")
    code, _, error = command("report", "run.nc", "-o", "run.nc")
    assert code == 2
    assert "End it with .html" in error


def test_the_page_has_the_start_the_events_and_the_overrides(page):
    events = [{"when": "I > 7", "once": True, "set": {"beta": "0.5 * beta"}}]
    policies = {"vaccinate": {"events": [{"at": 3, "every": 2, "move": "S -> R : 0.25"}]}}
    case = sir(population=50, realizations=20, title="A town", events=events, policies=policies)
    text = re.sub("<details.*?</details>", "", page(stochepi.run(case, I=4)), flags=re.S)
    rows = [
        [html.unescape(cell) for cell in re.findall("<td.*?>(.*?)</td>", row)]
        for row in re.findall("<tr>(.*?)</tr>", text)
    ]
    assert ["I", "4"] in rows
    assert ["(all)", "when I > 7, once", "beta = 0.5 * beta"] in rows
    assert ["vaccinate", "at 3, then every 2", "S -> R : 0.25"] in rows
    assert "<h1>A town (I = 4)</h1>" in text

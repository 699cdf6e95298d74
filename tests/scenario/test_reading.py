"""Scenario files: how they may be saved, and what a mistake in one gets for an answer."""

import codecs
import unicodedata

import pytest
from support import study

import stochepi
from stochepi import InputError, limits

CLEAN = """\
title = "Épidémie"

[model]
compartments = ["S", "I", "Guéri"]
infected = ["I"]

[model.definitions]
N = "S + I + Guéri"

[model.transitions]
infection = "S -> I : β * S * I / N"
recovery = "I -> Guéri : gamma * I"

[parameters]
"β" = "2 * gamma"
gamma = 0.1

[initial]
S = 99
I = 1

[run]
t_end = 10
"""


@pytest.fixture
def load(tmp_path):
    def save_and_load(content):
        path = tmp_path / "case.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return stochepi.load(path)

    return save_and_load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_way_of_saving_reads_the_same(load, encoding, line_end):
    assert load(CLEAN.replace("\n", line_end).encode(encoding)).to_toml() == load(CLEAN).to_toml()


def test_accents_match_however_they_are_stored(load):
    mixed = CLEAN.replace("I -> Guéri", unicodedata.normalize("NFD", "I -> Guéri"))
    assert study(load(mixed)).network.transitions[1].targets == {"Guéri": 1}


def test_a_legacy_code_page_is_named_as_the_cause(load):
    with pytest.raises(InputError, match=r"(?s)line 1: byte 0xC9.*UTF-8"):
        load(CLEAN.replace("β", "b").encode("cp1252"))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("gamma * I", "gama * I", "unknown name 'gama'.*Did you mean 'gamma'"),
        ("I -> Guéri", "I -> Gueri", "unknown compartment 'Gueri'.*'Guéri'"),
        ("I -> Guéri :", "I -> Guéri", "rate is missing"),
        ("I -> Guéri", "I <-> Guéri", "one way"),
        ("I -> Guéri", "1.5 I -> Guéri", "whole multiples"),
        ('infected = ["I"]', 'infected = ["i"]', "Did you mean 'I'"),
        ('infected = ["I"]', 'infected = "I"', "should be a list"),
        ('infected = ["I"]', 'infections = ["recovery"]', "no infection"),
        ('["S", "I",', '["S", "S", "I",', "given twice"),
        ('["S", "I",', '["S", "t", "I",', "already has a meaning"),
        ('["S", "I",', '["S", "a b", "I",', "cannot be a name"),
        ("S + I + Guéri", "S + I + N", "N uses N"),
        ("gamma = 0.1", 'gamma = "S / 10"', r"Move this line to \[model.definitions\]"),
        ("gamma = 0.1", 'gamma = "1 / 0"', "value is inf"),
        ("gamma = 0.1", "gamma = nan", "finite"),
        ("gamma = 0.1", "gamma = true", "should be a number"),
        ("gamma = 0.1", "gamma = 1 / 10", "in quotes"),
        ("gamma = 0.1", "gamma = 0,1", "decimals with a point"),
        ("gamma = 0.1", "gamma = .1", "both sides"),
        ("gamma = 0.1", "gamma = \u201c0.1\u201d", "curly quotes"),
        ('"β" =', "β =", "in quotes"),
        ("I = 1", "Infcted = 1", "unknown compartment 'Infcted'"),
        ("I = 1", "I = -1", "must not be negative"),
        ("I = 1", "I = 1e20", "limit"),
        ("I = 1", "S = 1", "given twice"),
        ("[initial]", "[intial]", "Did you mean 'initial'"),
        ("t_end = 10", "tend = 10", "Did you mean 't_end'"),
        ("t_end = 10", "t_end = -1", "greater than 0"),
        ("t_end = 10", 't_end = "10"', "without quotes"),
        ("t_end = 10", "times = [0, 2, 1]", "rising order"),
        ("t_end = 10", "realizations = 2.5", "whole number"),
        ("t_end = 10", "realizations = 1e15", "less than or equal"),
        ("t_end = 10", 'method = "Gilespie"', "Did you mean 'gillespie'"),
        ("t_end = 10", 'count = ["infections"]', "Did you mean 'infection'"),
        ('title = "Épidémie"', "seed = 1", r"Move it under \[run\]"),
        ("t_end = 10", "t_end = 10\noutput_step = 1e-9", "output times, but the limit"),
        ("t_end = 10", "[sweep]\ngama = [1, 2]", "Did you mean 'gamma'"),
        ("t_end = 10", "[sweep]\ngamma = [1, 1]", "swept twice"),
        ("t_end = 10", "[sweep]\ngamma = 1", "several values"),
        ("t_end = 10", "[sweep]\ngamma = { from = 0, to = 1, cont = 3 }", "mean 'count'"),
        ("t_end = 10", "[sweep]\ngamma = { from = 0, to = 1, count = 3, log = true }", "positive"),
        ("t_end = 10", "[sweep]\nI = [1, -1]", r"\(at I = -1\)"),
    ],
)
def test_a_mistake_is_shown_in_the_users_own_line(load, right, wrong, message):
    text = CLEAN.replace(right, wrong)
    line = next(line for line in reversed(text.splitlines()) if wrong.split("\n")[-1] in line)
    with pytest.raises(InputError, match=f"(?s){message}") as caught:
        load(text)
    assert f"line {text.splitlines().index(line) + 1}:\n    {line}" in str(caught.value)
    assert caught.value.remedy


def test_the_culprit_is_underlined(load):
    with pytest.raises(InputError) as caught:
        load(CLEAN.replace("gamma * I", "gama * I"))
    line, marks = caught.value.place.splitlines()[1:]
    assert line[marks.index("^") :][: marks.count("^")] == "gama"


@pytest.mark.parametrize(
    "content",
    [b"", codecs.BOM_UTF8, b"\x00\x01\xff" * 50, b"a = " + b"[" * 5000, b"<?xml ?>", b"model = 3"],
    ids=lambda content: repr(content[:12]),
)
def test_a_file_that_is_no_scenario(load, content):
    with pytest.raises(InputError, match=r"case\.toml"):
        load(content)


def test_an_oversized_file_is_refused(load):
    with pytest.raises(InputError, match="larger than the limit"):
        load(b"#" * (limits.FILE_BYTES + 1))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*nothing\.toml"):
        stochepi.load(tmp_path / "nothing.toml")

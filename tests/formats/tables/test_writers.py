"""Random labelled tables, as pandas, R and spreadsheets write them: the right values or none."""

import csv
import itertools

import numpy as np
import pandas as pd
import pytest

import stochepi
from stochepi import InputError

LABELS = [
    ["child", "adult", "senior", "Cox's Bazar", "Åre"],
    ["[0,5)", "[5,18)", "[18,40)", "[40,65)", "65+"],
    ["01000", "02000", "00310", "10000", "07001"],
    ["0", "5", "18", "40", "65"],
    ["3", "1", "2", "4", "5"],
]
START = pd.Timestamp("2021-01-09")
DATE_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d", "%Y-%m-%d %H:%M:%S", None]


def as_pandas(frame, path, rng):
    frame.to_csv(path)


def as_pandas_without_index(frame, path, rng):
    frame.to_csv(path, index=False, sep=rng.choice([",", "\t"]))


def as_r(frame, path, rng):
    european = {"sep": ";", "decimal": ","} if rng.random() < 0.5 else {}
    frame = frame.set_axis([str(k + 1) for k in range(len(frame))])
    corner = rng.choice([None, False])  # write.table leaves it out
    frame.to_csv(path, quoting=csv.QUOTE_NONNUMERIC, index_label=corner, **european)


def as_a_spreadsheet_saves_csv(frame, path, rng):
    text = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    padding = ";" * (frame.shape[1] - 1)
    text = f"Table 2 of 2021{padding}\r\n{padding}\r\n{text}{padding}\r\nFrom our survey{padding}"
    path.write_bytes(text.encode(rng.choice(["utf-8-sig", "cp1252", "utf-16"])))


def as_xlsx(frame, path, rng, engine="openpyxl"):
    place = {"startrow": int(rng.integers(3)), "startcol": int(rng.integers(2))}
    with path.open("wb") as file:
        frame.to_excel(file, index=rng.random() < 0.5, engine=engine, **place)


def as_ods(frame, path, rng):
    as_xlsx(frame, path, rng, "odf")


def table(kind, labels, rng):
    """A frame in shuffled order, and the values that it holds."""
    n, days = len(labels), np.sort(rng.choice(25, rng.integers(2, 6), replace=False))
    shape = {"vector": (n,), "matrix": (n, n), "series": (len(days), n)}[kind.split()[-1]]
    values = rng.integers(6, size=shape) if rng.random() < 0.5 else rng.random(shape).round(3) * 16
    dates = START + pd.to_timedelta(days, "D")
    dates = dates.strftime(form) if (form := rng.choice(DATE_FORMATS)) else dates
    rows = {"band": labels} if "series" not in kind else {"date": dates}
    if kind == "vector":
        frame = pd.DataFrame({**rows, "people": values})
    elif kind.startswith("wide"):
        frame = pd.DataFrame({**rows, **{labels[k]: values[:, k] for k in rng.permutation(n)}})
    else:
        pairs = list(itertools.product(*rows.values(), labels))
        frame = pd.DataFrame(pairs, columns=[*rows, "other"]).assign(n=values.ravel())
    frame = frame.iloc[rng.permutation(len(frame))]
    return frame.reset_index(drop=True) if rng.random() < 0.5 else frame, values, days


@pytest.mark.parametrize(
    "kind", ["vector", "wide matrix", "long matrix", "wide series", "long series"]
)
@pytest.mark.parametrize(
    "write",
    [as_pandas, as_pandas_without_index, as_r, as_a_spreadsheet_saves_csv, as_xlsx, as_ods, None],
)
def test_the_same_values_or_a_refusal(kind, write, tmp_path):
    rng, accepted, trials = np.random.default_rng(1), 0, 30
    rate = "sum(x[p, q], p, q)" if "matrix" in kind else "sum(x[p], p)"
    model = stochepi.Model(compartments=["X"], transitions={"arrive": f"-> X : {rate}"})
    for _ in range(trials):
        labels = LABELS[rng.integers(len(LABELS))][: rng.integers(2, 6)]
        frame, values, days = table(kind, labels, rng)
        if write:
            write(frame, tmp_path / "data", rng)
        given = {"x": {"file": tmp_path / "data"} if write else frame}
        try:
            scenario = stochepi.Scenario(
                model, groups={"g": labels}, parameters=given, start_date=START
            )
        except InputError:
            continue
        found, accepted = scenario.parameters["x"], accepted + 1
        if "series" in kind:
            assert [(pd.Timestamp(day) - START).days for day in found["times"]] == days.tolist()
        np.testing.assert_allclose(found["values"] if "series" in kind else found, values, 1e-14)
    assert accepted > trials / 2  # a reader that refused everything would pass the rest


def test_sheets(tmp_path):
    path, model = (
        tmp_path / "book.xlsx",
        stochepi.Model(compartments=["X[g]"], transitions={"a": "-> X[g] : 1"}),
    )
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="Notes", index=False)
        for year in (2020, 2021):
            pd.Series({"v1": year, "u1": 1}, name="n").to_excel(book, sheet_name=str(year))

    def start(**keys):
        initial = {"X": {"file": path, **keys}}
        return stochepi.Scenario(model, groups={"g": ["u1", "v1"]}, initial=initial).initial["X"]

    assert start(sheet="2021") == start(sheet=2021) == start(sheet=3) == [1, 2021]
    with pytest.raises(InputError, match="several sheets: '2020', '2021'"):
        start()
    with pytest.raises(InputError, match="unknown sheet"):
        start(sheet="later")


def test_merged_labels_and_formulas_without_values(tmp_path):
    path, rate = tmp_path / "book.xlsx", "sum(x[p, q], p, q)"
    model = stochepi.Model(compartments=["X"], transitions={"arrive": f"-> X : {rate}"})
    pairs = pd.MultiIndex.from_product([["u1", "v1"]] * 2, names=["from", "to"])

    def read(values, **keys):
        pd.Series(values, pairs, name="n").to_excel(path)
        given = {"x": {"file": path, **keys}}
        return stochepi.Scenario(model, groups={"g": ["u1", "v1"]}, parameters=given).parameters[
            "x"
        ]

    assert read([1, 2, None, 4], missing=0) == [[1, 2], [0, 4]]
    with pytest.raises(InputError, match="no stored value"):
        read([1, 2, "=C2+C3", 4], missing=0)

"""CSV files as people save them: each gives the clean file's values, or names the cause."""

import numpy as np
import pytest
from support import study

import stochepi
from stochepi import InputError

SCENARIO = """
[groups]
age = {age}
[model]
compartments = ["X[age]"]
[model.transitions]
mixing = "X[a] -> : k * sum(contacts[a, b] * X[b], b)"
[parameters]
contacts = {contacts}
k = {k}
[initial]
X = {X}
[run]
t_end = 20
method = "ode"
"""
LABELS = '["bébé", "5-9", "70+"]'
MATRIX = np.array([[1.5, 2, 0.25], [3, 4.75, 0], [10, 0.5, 6]])
INLINE = {"age": LABELS, "contacts": MATRIX.tolist(), "k": 1, "X": [1000, 2970, 1234567]}


@pytest.fixture
def read(tmp_path):
    def load(key, text, options="", encoding="utf-8", **others):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        values = {**INLINE, **others, key: f'{{ file = "data.csv"{options} }}'}
        (tmp_path / "case.toml").write_text(SCENARIO.format(**values), encoding="utf-8")
        return stochepi.load(tmp_path / "case.toml")

    return load


def matrix_of(scenario):
    values = study(scenario).points[0].parameters
    return np.reshape([values[name] for name in values if name.startswith("contacts")], (3, 3))


LABELLED = "age,bébé,5-9,70+\nbébé,1.5,2,0.25\n5-9,3,4.75,0\n70+,10,0.5,6\n"
EUROPEAN = LABELLED.replace(",", ";").replace(".", ",")
MATRICES = {
    "bare": "1.5,2,0.25\n3,4.75,0\n10,0.5,6",
    "labelled": LABELLED,
    "header only": "bébé,5-9,70+\n1.5,2,0.25\n3,4.75,0\n10,0.5,6",
    "row labels only": LABELLED.partition("\n")[2],
    "other order": ",70+,bébé,5-9\n5-9,0,3,4.75\n70+,6,10,0.5\nbébé,0.25,1.5,2",
    "other order, header only": "5-9,bébé,70+\n4.75,3,0\n2,1.5,0.25\n0.5,10,6",
    "semicolons and decimal commas": EUROPEAN,
    "labels last": "5-9,bébé,70+,age\n2,1.5,0.25,bébé\n4.75,3,0,5-9\n0.5,10,6,70+",
    "remarks": "".join(f"{line},see note\n" for line in LABELLED.splitlines()),
    "tabs": LABELLED.replace(",", "\t"),
    "spaces": "1.5  2    0.25\n3    4.75 0\n10   0.5  6",
    "quoted decimal commas": '"1,5",2,"0,25"\n3,"4,75",0\n10,"0,5",6',
    "title": "Contacts per day, 2024\n\n" + LABELLED,
    "padded title and footer": "Table 3;;;\n;;;\n" + EUROPEAN + ";;;\nSource: our survey;;;\n",
    "empty rows and a margin": ",,,,\n"
    + "".join(f",{line},\n\n" for line in LABELLED.splitlines()),
    "declared separator": "sep=;\n" + EUROPEAN,
    "pandas": ",0,1,2\n0,1.5,2,0.25\n1,3,4.75,0\n2,10,0.5,6",
    "R": '"","V1","V2","V3"\n"1",1.5,2,0.25\n"2",3,4.75,0\n"3",10,0.5,6',
    "retyped": LABELLED.replace("5-9", " 5\u20139 ")
    .replace("bébé", "BÉBÉ")
    .replace("10,", "1E+01,"),
    "windows": LABELLED.replace("\n", "\r\n"),
}


@pytest.mark.parametrize("form", MATRICES)
def test_matrices(read, form):
    np.testing.assert_array_equal(matrix_of(read("contacts", MATRICES[form])), MATRIX)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850", "mac_roman"]
)
def test_encodings(read, encoding):
    np.testing.assert_array_equal(matrix_of(read("contacts", EUROPEAN, encoding=encoding)), MATRIX)


def test_transpose(read):
    np.testing.assert_array_equal(
        matrix_of(read("contacts", LABELLED, ", transpose = true")), MATRIX.T
    )


@pytest.mark.parametrize(
    "text",
    [
        "1000\n2970\n1234567",
        "population\n1000\n2970\n1234567\n",
        "1000,2970,1234567",
        "population,age,remark\n1000,bébé,ok\n2970,5-9,ok\n1234567,70+,guess",
        "70+,bébé,5-9\n1234567,1000,2970",
        "age,population\n70+,1234567\nbébé,1000\n5-9,2970",
        "0.0,1000.0\n1.0,2970.0\n2.0,1234567.0",
        "0,1000\n1,2970\n2,1234567",
        'bébé,"1,000"\n5-9,"2,970"\n70+,"1,234,567"',
        "bébé;1.000\n5-9;2.970\n70+;1.234.567",
        "1\u00a0000\n2\u00a0970\n1\u00a0234\u00a0567",
        "1,000\n2,970\n1,234,567",
        "1000,0\n2970,0\n1234567,0",
        "age,deaths,X\nbébé,1,1000\n5-9,2,2970\n70+,3,1234567",
    ],
)
def test_vectors(read, text):
    assert list(study(read("X", text)).points[0].initial) == INLINE["X"]


def test_files_agree_on_the_order_of_a_numbered_group(read, tmp_path):
    (tmp_path / "sizes.csv").write_text("70+,3\nbébé,1\n5-9,2", encoding="utf-8")
    scenario = read("contacts", LABELLED, age=3, X='{ file = "sizes.csv" }')
    assert list(study(scenario).points[0].initial) == [1, 2, 3]


@pytest.mark.parametrize(
    "text",
    [
        "0,0.5\n10,2",
        "rate,day\n0.5,0\n2,10",
        "day;k\n0;0,5\n10;2",
        "Mobility\n\nday,other,k\n0,9,0.5\n10,9,2",
    ],
)
def test_series(read, text):
    inline = 'k = { times = [0, 10], values = [0.5, 2], interpolation = "linear" }'
    expected = stochepi.Scenario.from_toml(SCENARIO.format(**INLINE).replace("k = 1", inline))
    found = read("k", text, ', interpolation = "linear"')
    assert [vars(a) for a in study(found).points[0].agenda(20).values()] == [
        vars(a) for a in study(expected).points[0].agenda(20).values()
    ]


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("contacts", LABELLED.replace("4.75", ""), "row 3, column 3: the value is missing"),
        ("contacts", LABELLED.replace(",6", ""), "row 4, column 4: the value is missing"),
        ("contacts", LABELLED.replace("4.75", "-4.75"), "row 3, column 3: -4.75 is negative"),
        ("contacts", LABELLED.replace("4.75", "n/a"), "row 3, column 3: 'n/a' is not a number"),
        ("contacts", LABELLED.replace("\n5-9", "\n5-10"), "row 3, column 1: unknown age label"),
        ("contacts", LABELLED.replace("\n5-9", "\n70+"), "row 4, column 1: '70\\+' is given twice"),
        ("contacts", LABELLED + "Total,14.5,7.25,6.25", "row 5, column 1: unknown age label"),
        ("contacts", "1,2\n3,4\n5,6", "column 2: there are 2 columns of numbers, but age has 3"),
        ("contacts", "7,2,3,4\n5,6,7,8\n9,1,2,3", "there are 4 columns of numbers"),
        ("contacts", EUROPEAN.replace("0,5", "0.5"), "another decimal mark"),
        ("contacts", "", "no row of numbers"),
        ("contacts", "PK\x03\x04", "Save it as CSV"),
        ("X", "bébé;1.000\n5-9;2.970\n70+;5", "decimal mark or a thousands separator"),
        ("X", "1,5\n2,5\n3,5", "a row number and a value, or one number"),
        ("X", "age,men,women\nbébé,1,2\n5-9,1,2\n70+,1,2", 'column = "title"'),
        ("X", "bébé,1\n5-9,2\n70+,x", "row 3, column 2: 'x' is not a number"),
        ("X", "age,n\nbébé,NA\n5-9,2\n70+,3", "row 2, column 2: 'NA' is not a number"),
        ("k", "2020-03-01,1\n2020-03-08,2", "no start_date"),
        ("k", "5,1\n3,2", "row 2, column 1: 3 follows 5"),
        ("k", "day,k\n0,oops\n3,2", "row 2, column 2"),
    ],
)
def test_what_cannot_be_read_names_its_place_and_cause(read, key, text, message):
    with pytest.raises(InputError, match=f"(?s)data.csv.*{message}"):
        read(key, text)


def test_an_option_settles_an_ambiguous_file(read):
    assert list(study(read("X", "1,5\n2,5\n3,5", ', decimal = ","')).points[0].initial) == [
        1.5,
        2.5,
        3.5,
    ]
    assert list(study(read("X", "1.000\n2.970\n5", ', decimal = ","')).points[0].initial) == [
        1000,
        2970,
        5,
    ]


def test_the_archive_holds_what_was_read(read, tmp_path):
    stochepi.save(stochepi.run(read("contacts", EUROPEAN, k=1e-3)), tmp_path / "run.nc")
    (tmp_path / "data.csv").unlink()
    np.testing.assert_array_equal(matrix_of(stochepi.load(tmp_path / "run.nc")), MATRIX)


def test_a_file_used_only_for_starting_values_takes_their_groups(read):
    scenario = read(
        "k", "day,k\n0,1\n5,1", X='"2 * sizes"', contacts='1\nsizes = { file = "data.csv" }', age=2
    )
    assert list(study(stochepi.Scenario.from_toml(scenario.to_toml())).points[0].initial) == [2, 2]

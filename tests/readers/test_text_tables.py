"""Tables as people save them give the numbers of a clean file, or say why they cannot."""

import numpy as np
import pytest
import uproot

from scanfit.errors import InputError
from scanfit.readers.decoding import read_text
from scanfit.readers.limits import MAX_COLUMNS, MAX_ROWS, MAX_TEXT_BYTES
from scanfit.readers.table import table_from_columns

CLEAN = "W,L,N\n3.097,14.5,1200\n3.1005,-0.25,7\n"
EXPECTED = [[3.097, 3.1005], [14.5, -0.25], [1200, 7]]
HEADER, ROWS = CLEAN.split("\n", 1)
SPACED = ROWS.replace(",", " ")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "runs of tabs": "W\t\tL\tN\n3.097\t14.5\t\t1200\n3.1005\t-0.25\t\t7\n",
    "semicolons": CLEAN.replace(",", ";"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "tabs and spaces": "W L\tN\n3.097\t14.5 1200\n3.1005 -0.25   7",
    "padded": CLEAN.replace(",", " , "),
    "markdown": "```\n| W | L | N |\n|---|--:|---|\n| 3.097 | 14.5 | 1200 |\n| 3.1005 | -0.25 | 7 |\n```",
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas in quotes": 'W,L,N\n"3,097","14,5",1200\n"3,1005","-0,25",7\n',
    "thousands with decimals": CLEAN.replace("1200", '"1,200.0"'),
    "european thousands": EUROPEAN.replace("1200", "1.200,0"),
    "thin thousands": "W L N\n" + SPACED.replace("1200", "1\u202f200"),
    "swiss thousands": CLEAN.replace("1200", "1'200"),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Größen in µb\n" + CLEAN.replace("14.5", "14.5 ± 1").replace("-", "–")).encode("cp1252"),
    "chinese code page": ("# 扫描点\n" + CLEAN).encode("gbk"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "title": "Scan of 2012, preliminary\n\n" + CLEAN,
    "title of three cells": "Scan, preliminary, v2\n" + CLEAN,
    "padded title": "sep=,\nScan,,\n" + CLEAN,
    "title of three words": "J/psi scan 2012\nW L N\n-----\n" + SPACED,
    "title that starts with a year": "2012 scan\nW L N\n" + SPACED,
    "comments": "# a, b, c\n% d\n" + CLEAN.replace("\n", "\n// e f\n# 1,2,3\n"),
    "comments after rows": "W L N # names\n3.097 14.5 1200 # peak, 2 fills\n3.1005 -0.25 7 #tail\n",
    "commented header": "# Scan of 2012\n#" + CLEAN,
    "commented header, then a comment": "# W L N\n# preliminary\n" + SPACED,
    "commented header with spaces": "# columns: W L N\n" + ROWS,
    "commented header under a title": "Scan\n# W L N\n" + SPACED,
    "commented header under a title with a year": "Scan of 2012\n# W L N\n" + SPACED,
    "letter case": CLEAN.lower(),
    "units": "W [GeV],L (1/pb),N\n" + ROWS,
    "units and spaces": "# W [GeV] L (pb^-1) N\n" + SPACED,
    "row of units": HEADER + "\nGeV,1/pb,\n" + ROWS,
    "full row of units": HEADER + "\n[GeV],[1/pb],[events]\n" + ROWS,
    "repeated header": CLEAN.replace("1200\n", "1200\nW,L,N\n"),
    "fortran": CLEAN.replace("1200", "1.2D+03").replace("-0.25", "-.25d0"),
    "unicode minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("14.5", "１４．５"),
    "row index": ",W,L,N\n0,3.097,14.5,1200\n1,3.1005,-0.25,7\n",
    "quoted names": '"W","L","N","a\nb"\n3.097,14.5,1200,"x, y; z"\n3.1005,-0.25,7,\n',
    "labels with spaces": "run\tW\tL\tN\nrun 123456\t3.097\t14.5\t1200\npeak\t3.1005\t-0.25\t7\n",
    "name with a hash": "W,L,N, # fills\n3.097,14.5,1200,1\n3.1005,-0.25,7,2\n",
    "numbers as names": "W,L,N,2012\n3.097,14.5,1200,1\n3.1005,-0.25,7,2\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(table_of, column, form):
    table = table_of(FORMS[form])
    assert [column(table, name) for name in "WLN"] == EXPECTED


@pytest.mark.parametrize("above", ["", "# scan\n", "# three more words\n", "Scan of the J/psi peak\n"])
@pytest.mark.parametrize("rows", [ROWS, SPACED, SPACED.replace(".", ","), EUROPEAN.partition("\n")[2]])
def test_no_header(table_of, column, above, rows):
    table = table_of(above + rows)
    assert [column(table, f"col{number}") for number in (1, 2, 3)] == EXPECTED


@pytest.mark.parametrize("first", ["x,2,3", "1,x,3", "1,,3", "-,-,3", "#N/A,2,3", "1,x,y"])
@pytest.mark.parametrize("above", ["", "a,b,c\n", "# a,b,c\n"])
def test_an_odd_first_row_is_not_dropped(table_of, above, first):
    assert table_of(f"{above}{first}\n4,5,6\n7,8,9\n1,2,3\n").rows == 4


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize(
    "cell",
    ["12.3 +/- 0.5", "12.3±0.5", "12.3 ±0.5", "12.3+- 0.5", "12.3(5)", "(1.23±0.05)e1", "12.3 ± 0.3 ± 0.4"],
)
def test_cells_with_errors(table_of, column, separator, cell):
    table = table_of(f"W|sigma|N\n1|{cell}|3\n2|7 +/− 1|4\n".replace("|", separator))
    assert (column(table, "sigma"), column(table, "N")) == ([12.3, 7], [3, 4])
    assert column(table, "sigma", "errors") == pytest.approx([0.5, 1])
    assert table.errors("N", np.ones(2, bool)) is None


def test_a_missing_error_counts_only_where_it_is_needed(table_of, column):
    table = table_of("W;sigma ± error\n1;2,5 ± 0,5\n2;3\n")
    assert table.errors("sigma", np.array([True, False]))[0] == 0.5
    with pytest.raises(InputError, match=r"row 2 \(line 3\).*'3' has no error"):
        column(table, "sigma", "errors")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "the cell is empty"),
        ("NaN", "'NaN' is not a number"),
        ("inf", "'inf' is not a number"),
        ("#DIV/0!", "not a number"),
        ("1_000", "not a number"),
        ("3.1.4", "not a number"),
        ("1e999", "too large"),
        ("15%", "percentage"),
        ("1 ± -2", "negative error"),
        ('"1,234"', "ambiguous"),
    ],
)
def test_a_bad_cell_is_an_error_only_where_it_is_needed(table_of, column, cell, cause):
    table = table_of(f"# scan\nN,W\n5.5,1\n{cell},2\n")
    np.testing.assert_equal(table.numbers("N", np.array([True, False])), [5.5, np.nan])
    with pytest.raises(InputError, match=rf"^points.csv, row 2 \(line 4\), column 'N': .*{cause}"):
        column(table, "N")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a;b\n1,234;0,5", [1.234]),
        ("a;b\n1,234;1\n0,125;2", [1.234, 0.125]),
        ("a;b\n1.234;1", [1.234]),
        ("a;b\n1,234;1\n1,234,567;2", [1234, 1234567]),
        ("a;b\n1.234;1\n1.234,5;2", [1234, 1234.5]),
        ("a,b\n3,097\n4,1", [3, 4]),
        ("a\n3,097\n3,1", [3.097, 3.1]),
    ],
)
def test_other_cells_settle_a_mark(table_of, column, text, values):
    assert column(table_of(text), "a") == values


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("a;b\n1,234;2", "a", "comma may be a decimal mark or separate thousands"),
        ("a;b\n1,234;2.5", "a", "ambiguous"),
        ("a;b\n1.234;2,5", "a", "point may be a decimal mark"),
        ("a;b\n3,097;1\n3.1;2", "a", "ambiguous"),
        ("3,097\n3,1\n", "col1", "two columns, or one number with a decimal comma"),
        ("# in MeV\n3,097\n", "col1", "no column 'col1'"),
        ("12,5 ± 2\n3,1 ± 1\n", "col1", "two columns, or one number"),
        ("W,L\n3,097,12,5\n3,1,14,5", "W", "2 names and the rows have 4 cells .commas cannot both"),
        ("W L eff err\n1 2 3\n4 5 6", "W", "4 names and the rows have 3 cells"),
        ("W,L\n1,2\n3,4,5\n6,7", "W", "line 3 has 3 cells, but the header has 2"),
        ("W L N\n1 2\n3 4 5\n6 7 8", "W", "line 2 has 2 cells, but the header has 3"),
        ("1 2\n3 4 5\n6 7 8", "col1", "line 1 has 2 cells, but the other rows have 3"),
        ("W,N,err,L,err\n1,2,3,4,5", "err", "2 times; rename them, or write col3 or col5"),
        ("Eff,EFF\n1,2", "eff", "could be the column 'Eff' or 'EFF'"),
        ("W [MeV],W [GeV]\n1,2", "W", "could be 'W .MeV.' or 'W .GeV.'"),
        ("# W L\n# L W\n1 2", "W", "lines 1 and 2 could both be the header"),
        ("run,N\na,1\nb,2\nTotal,3", "N", "line 4 is a total"),
        ("W,lumi\n1,2", "lumu", "no column 'lumu'; did you mean 'lumi'"),
        ("W,L\n", "W", "no rows"),
        ("# W,L\n", "W", "only comments"),
        ("\n \n", "W", "empty"),
        (b"PK\3\4abc", "W", "spreadsheet"),
        (b"W,L,N,eff\n1,2,3,4\0", "W", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "W", "damaged"),
    ],
)
def test_what_is_unclear_says_why(table_of, column, text, name, message):
    with pytest.raises(InputError, match=f"^points.csv.*{message}"):
        column(table_of(text), name)


def test_names_and_units(table_of, column):
    table = table_of("W [MEV],n,N,sigma (µb),f(x)\n1,2,3,4,5")
    assert [table.find(it) for it in ("w", "n", "N", "F(X)", "f")] == ["W [MEV]", "n", "N", "f(x)", None]
    assert [table.unit(it) for it in ("W", "N", "sigma")] == ["MeV", None, "ub"]


def test_labels_with_spaces_do_not_shift_the_columns(table_of, column):
    assert column(table_of("run 12\t3.097\t5\nrun 13\t3.1\t6\n"), "col2") == [3.097, 3.1]


def test_cells_as_text(table_of):
    table = table_of("W,run,tag,gap\n3.0970,0042,a\u00a0b,\n")
    assert [table.text(it, 0) for it in ("W", "run", "tag")] == ["3.0970", "0042", "a b"]
    asked = [("W", ".2f"), ("run", "d"), ("run", "06d"), ("run", ".1f"), ("W", "s")]
    assert [table.text(it, 0, spec) for it, spec in asked] == ["3.10", "42", "000042", "42.0", "3.0970"]
    for name, spec in [("W", "d"), ("tag", ".2f"), ("W", "?"), ("W", "9999999999f")]:
        with pytest.raises(InputError, match="does not suit"):
            table.text(name, 0, spec)
    with pytest.raises(InputError, match="column 'gap': the cell is empty"):
        table.text("gap", 0)


def test_a_table_of_text_alone(table_of):
    table = table_of("file,tag\nrun1.root,a\nrun2.root,b\n")
    assert (table.rows, table.text("file", 1)) == (2, "run2.root")


def test_read_text(tmp_path, saved):
    assert read_text(tmp_path / saved("é\r\n".encode() + "±\r".encode("cp1252"))) == "é\n±\n"
    with pytest.raises(InputError, match=r"point\.csv: no such file.*did you mean 'points\.csv'"):
        read_text(tmp_path / "point.csv")


def test_limits(inputs, table_of, tmp_path):
    with pytest.raises(InputError, match="more than 100,000 rows"):
        table_of("W\n" + "1\n" * (10 * MAX_ROWS))
    with pytest.raises(InputError, match="100,001 rows"):
        table_of("W\n" + "1\n" * (MAX_ROWS + 1))
    with pytest.raises(InputError, match="more than 5,000 columns"):
        table_of("1," * (100 * MAX_COLUMNS))
    with pytest.raises(InputError, match=r"cells, and the limit"):
        table_of(("1," * 3999 + "1\n") * 3000)
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="100 MB"):
        inputs.table("huge.csv")
    with uproot.recreate(tmp_path / "events.root") as file:
        file.mktree("t", {"x": "int8"}).extend({"x": np.zeros(MAX_ROWS + 1, "int8")})
    with pytest.raises(InputError, match="counted as an `ntuple`"):
        inputs.table("events.root:t")


def test_a_table_of_arrays(column):
    table = table_from_columns(
        "points",
        {
            "W": np.float32([3.097, 3]),
            "tag": ["a", "b"],
            "N": [1, None],
            "L": np.ma.array([1, 2], mask=[0, 1]),
        },
    )
    assert [table.text("W", 0), table.text("W", 1, "03d"), table.text("tag", 1)] == ["3.097", "003", "b"]
    for name in "NL":
        with pytest.raises(InputError, match=f"points, row 2, column '{name}': the cell is empty"):
            column(table, name)
    with pytest.raises(InputError, match="row 2, column 'W': the value is NaN"):
        column(table_from_columns("points", {"W": [1, np.nan]}), "W")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [1], "b": [1, 2]}, "'a' has 1, 'b' has 2"),
        ({"a": [[1], [1, 2]]}, "flat"),
        ({"a": 1}, "flat"),
        ({}, "no rows"),
    ],
)
def test_arrays_that_are_no_table(columns, message):
    with pytest.raises(InputError, match=message):
        table_from_columns("points", columns)

"""HEPData's YAML and CSV tables, with made-up numbers."""

import itertools
import json
import math

import numpy as np
import pytest

from scanfit.cli import main
from scanfit.errors import InputError

YAML = """
independent_variables:
- header: {name: SQRT(S), units: GEV}
  values: [{low: 3.0, high: 3.2}, {low: 3.2, high: 3.3, value: 3.21}, {value: 3.40}]
dependent_variables:
- header: {name: SIG, units: MUB}
  qualifiers: [{name: RE, value: E+ E- --> MU+ MU-}]
  values:
  - value: 20
    errors: [{symerror: 3e-1, label: stat}, {symerror: 2%, label: 'sys,lumi'}]
  - value: 10
    errors: [{asymerror: {plus: 2, minus: -1}, label: stat}, {symerror: 2%, label: 'sys,lumi'}]
  - value: '-'
- header: {name: SIG, units: PB}
  qualifiers: [{name: RE, value: E+ E- --> HADRONS}]
  values:
  - {value: 1, errors: [{symerror: 0.5}, {symerror: -1}]}
  - {value: 2, errors: [{symerror: 0.5}, {asymerror: {plus: '', minus: -4}}]}
  - {value: 3, errors: [{symerror: 0.5}]}
"""
CSV = """#: table_doi: none
#: name: Table 1
#: description: Simulated, over
two lines.
#: data_file: t.yaml
#: RE,,,E+ E- --> MU+ MU-
SQRT(S) [GEV],SQRT(S) [GEV] LOW,SQRT(S) [GEV] HIGH,SIG [MUB],stat +,stat -,"sys,lumi +","sys,lumi -"
3.1,3.0,3.2,20,0.3,-0.3,2%,-2%
3.21,3.2,3.3,10,2,-1,2%,-2%
3.40,,,-,,,,

#: RE,,,E+ E- --> HADRONS
SQRT(S) [GEV],SQRT(S) [GEV] LOW,SQRT(S) [GEV] HIGH,SIG [PB],error +,error -,error +,error -
3.1,3.0,3.2,1,0.5,-0.5,-1,1
3.21,3.2,3.3,2,0.5,-0.5,,-4
3.40,,,3,0.5,-0.5,,
"""
FIRST_TWO = np.array([True, True, False])


@pytest.fixture(params=["t.yaml", "t.csv"])
def table(request, table_of):
    return table_of(YAML if request.param == "t.yaml" else CSV, request.param)


def test_variables_bins_and_units(table, column):
    assert column(table, "SQRT(S)") == column(table, "SQRT(S) [GEV]") == [3.1, 3.21, 3.4]
    assert table.numbers("SQRT(S).high", FIRST_TWO)[:2].tolist() == [3.2, 3.3]
    assert [table.unit(it) for it in ("SQRT(S)", "SIG_1", "SIG_1.stat", "SIG_2")] == ["GeV", "ub", "ub", "pb"]
    with pytest.raises(InputError, match="row 3, column 'SIG_1': '-' is not a number"):
        column(table, "SIG_1")


def test_named_errors(table, warned):
    assert table.numbers("sys,lumi", FIRST_TWO)[:2] == pytest.approx([0.4, 0.2])
    assert warned == []
    assert table.numbers("SIG_1.stat", FIRST_TWO)[:2].tolist() == [0.3, 1.5]
    assert [side[:2].tolist() for side in table.sides("SIG_1.stat")] == [[0.3, 1], [0.3, 2]]
    assert table.sides("sys,lumi") is None
    assert table.errors("SIG_1", FIRST_TWO)[:2] == pytest.approx([0.5, math.hypot(1.5, 0.2)])


def test_unlabelled_signed_and_absent_errors(table, column):
    assert table.numbers("SIG_2.error_2", FIRST_TWO)[:2].tolist() == [-1, 2]
    assert column(table, "SIG_2", "errors") == pytest.approx([math.hypot(0.5, 1), math.hypot(0.5, 2), 0.5])
    with pytest.raises(InputError, match=r"row 3.*no error 'error_2'"):
        column(table, "SIG_2.error_2")


def test_variables_of_one_name_stay_apart(table):
    with pytest.raises(InputError, match=r"'SIG_1' \(RE = E\+ E- --> MU\+ MU-\) or 'SIG_2' \(.*HADRONS"):
        table.find("SIG")


ANALYSIS = """
units = { energy = "GeV", cross_section = "pb" }
scans.scan.energy = [3.2, 3.0, 3.2]
channels.mumu = { cross_section = { value = [10, 20, 12], error = [1, 2, 3] }, model.formula = "a" }
systematics.scale = { relative.mumu.cross_section = 0.1, correlation = "full" }
parameters.a = 12
"""


def test_an_export_reads_back(inputs, saved, column, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", saved(ANALYSIS, "analysis.toml"), "-o", "result", "--no-plots"]) == 0
    assert main(["export", "result", "--hepdata", "out"]) == 0
    table = inputs.table("out/cross-section-mumu.yaml")
    assert (column(table, "SQRT(S)"), column(table, "SIG")) == ([3.2, 3.0, 3.2], [10, 20, 12])
    assert (column(table, "SIG.scale"), table.unit("SIG")) == (pytest.approx([1, 2, 1.2]), "pb")
    expected = np.diag([1, 4, 9]) + np.outer([1, 2, 1.2], [1, 2, 1.2])
    np.testing.assert_allclose(inputs.matrix("out/covariance.yaml"), expected, rtol=1e-12)


def matrix_file(entries):
    variables = [
        {"header": {"name": name}, "values": [{"value": value} for value in values]}
        for name, values in zip("ijV", zip(*entries, strict=True), strict=True)
    ]
    return json.dumps({"independent_variables": variables[:2], "dependent_variables": variables[2:]})


@pytest.mark.parametrize("labels", [[1, 2, 3], [3.2, 3.0, 3.1], ["b", "c", "a"]])
@pytest.mark.parametrize("keep", [lambda i, j: True, lambda i, j: i <= j, lambda i, j: i >= j])
def test_matrices(inputs, saved, labels, keep):
    matrix = [[4, 1e-5, 0], [1e-5, 9, -2], [0, -2, 16]]
    pairs = [pair for pair in itertools.product(range(3), repeat=2) if keep(*pair)]
    entries = [(labels[i], labels[j], matrix[i][j]) for i, j in pairs]
    assert inputs.matrix(saved(matrix_file(entries), "v.yaml")).tolist() == matrix
    rows = "".join(f"{i},{j},{value}\n" for i, j, value in entries)
    assert inputs.matrix(saved(f"#: data_file: v.yaml\ni,j,V\n{rows}")).tolist() == matrix


def test_indices_count_in_order(inputs, saved):
    assert inputs.matrix(saved(matrix_file([(1, 1, 9), (1, 0, 1), (0, 0, 4)]), "v.yaml")).tolist() == [
        [4, 1],
        [1, 9],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (matrix_file([(1, 1, 4), (2, 2, 9)]), r"\(1, 2\) is missing"),
        (matrix_file([(3.1, 3.1, 4), ("3.10", 3.1, 9)]), "given twice"),
        (matrix_file([("a", "b", 1), ("b", "a", 1)]), "same order"),
        (matrix_file([(1, 1, "x")]), "'x' is not a number"),
        (YAML.partition("- header: {name: SIG, units: PB}")[0], "two independent variables"),
    ],
)
def test_tables_that_are_no_matrix(inputs, saved, text, message):
    with pytest.raises(InputError, match=message):
        inputs.matrix(saved(text, "v.yaml"))


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("comment: x\n---\ndata_file: one.yaml\n", "t.yaml", "name one of its tables: one.yaml"),
        (YAML + "---" + YAML, "t.yaml", "2 HEPData tables"),
        (YAML.replace("  - value: '-'\n", ""), "t.yaml", "'SIG' has 2"),
        (YAML.replace("plus: 2, ", ""), "t.yaml", "variable 'SIG': row 2: an asymerror needs both"),
        ("a: [1\nb: 2", "t.yaml", "not valid YAML.*line 2"),
        ("- 1", "t.yaml", "not a HEPData table"),
        ("[" * 100_000, "t.yaml", "nest"),
        (BOMB, "t.yaml", "larger than the limit"),
        (CSV.replace("3.40,,,3,", "3.50,,,3,"), "t.csv", "not at the same points"),
        (CSV.replace("3.40,,,-,,,,", "3.40,,,-"), "t.csv", "line 10 has 4 cells"),
        (CSV + CSV, "t.csv", "several HEPData tables"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(table_of, text, name, message):
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        table_of(text, name)


def test_too_many_rows_are_refused_before_the_table_is_built(table_of, monkeypatch):
    monkeypatch.setattr("scanfit.readers.text.formats.MAX_ROWS", 50)
    # The broken end is never reached.
    text = "dependent_variables:\n- header: {name: S}\n  values:\n" + "  - value: 1\n" * 5000 + "]"
    with pytest.raises(InputError, match="more than 50 rows"):
        table_of(text, "t.yaml")


def test_a_table_copied_from_markdown(table_of, column):
    assert column(table_of(f"```yaml{YAML}```\n", "t.yaml"), "SIG_2") == [1, 2, 3]

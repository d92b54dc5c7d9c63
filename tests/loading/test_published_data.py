"""Data in the forms in which they are published. All numbers are made up."""

import gzip
import itertools
import json
import math
import unicodedata

import hist
import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose

import scanfit
from scanfit.loading.assembly import Origin, assemble
from scanfit.parallel import Serial, no_progress
from scanfit.reduction.folder import reduce

ENERGIES = [3.1, 3.2, 3.3]
COVARIANCE = np.array([[1, 0.5, 0], [0.5, 4, 1], [0, 1, 25]])


@pytest.fixture
def load(tmp_path):
    """Write files and load an analysis of one constant. Its reduction must give the same fit."""

    def loaded(files, cross_section, scan=None, channel=None, reduces=False, **more):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        settings = {
            "units": {"energy": "GeV", "cross_section": "pb"},
            "scans": {"s": {"energy": ENERGIES, **(scan or {})}},
            "channels": {"c": {"cross_section": cross_section, "model": {"formula": "k"}, **(channel or {})}},
            "parameters": {"k": 1},
            **more,
        }
        assembled = assemble(settings, Origin(tmp_path), Serial(), no_progress)
        if reduces:
            first = scanfit.Analysis(settings, folder=tmp_path).fit()
            again = scanfit.load(reduce(assembled, {}, tmp_path / "reduced")).fit()
            assert (again.chi2, again.parameters["k"].value) == (first.chi2, first.parameters["k"].value)
        checked = scanfit.Analysis(settings, folder=tmp_path).check()
        return Loaded(assembled.quantities["c", "cross_section"], checked)

    return loaded


class Loaded:
    def __init__(self, measured, checked):
        self.sides, self.warnings = measured.sides, " ".join(checked.warnings)
        self.values, self.errors = checked.channels["c"].cross_section, checked.channels["c"].error
        self.energies, self.covariance = checked.channels["c"].energy, checked.data_covariance()


def matrix_file(labels, order=(0, 1, 2), *, columns=None, label_unit="", header=None, scale=1):
    pairs = list(itertools.product(order, columns or order))
    labels = [label if isinstance(label, dict) else {"value": label} for label in labels]
    axes = [
        {"header": {"name": "W", "units": label_unit}, "values": [labels[pair[axis]] for pair in pairs]}
        for axis in (0, 1)
    ]
    elements = {
        "header": header or {"name": "V"},
        "values": [{"value": COVARIANCE[it] * scale} for it in pairs],
    }
    return {"v.yaml": json.dumps({"independent_variables": axes, "dependent_variables": [elements]})}


WITH_MATRIX = {"value": [10, 20, 30], "covariance": "v.yaml"}


@pytest.mark.parametrize("order", [(2, 1, 0), (1, 2, 0)])
@pytest.mark.parametrize(
    ("labels", "unit"),
    [
        (ENERGIES, "GEV"),
        ([3100, 3200, 3300], "MeV"),
        ([3100.4, 3199.6, 3300], ""),
        ([1.55, 1.6, 1.65], ""),
        ([9.61, 10.24, 10.89], "GeV^2"),
        (["3.05-3.15", "3.15 - 3.25", "3.25 TO 3.35"], ""),
        ([{"low": energy - 0.02, "high": energy + 0.08} for energy in ENERGIES], "GeV"),
    ],
)
def test_a_covariance_is_matched_to_the_points_by_its_labels(load, labels, unit, order):
    found = load(matrix_file(labels, order, label_unit=unit), WITH_MATRIX)
    assert_allclose(found.covariance, COVARIANCE, atol=1e-12)
    assert not found.warnings


def test_the_points_may_be_the_ones_out_of_order(load):
    found = load(
        matrix_file(ENERGIES, columns=(2, 0, 1)), WITH_MATRIX, {"energy": [3.2, 3.3, 3.1]}, reduces=True
    )
    assert_allclose(found.errors, [2, 5, 1])


def test_a_row_without_an_energy_takes_the_label_that_is_left(load):
    files = matrix_file(ENERGIES, (2, 0, 1)) | {"t.csv": "W,good\n3.1,1\n-,0\n3.3,1\n"}
    assert_allclose(
        load(files, WITH_MATRIX, {"table": "t.csv", "energy": "W", "select": "good"}).errors, [1, 5]
    )


@pytest.mark.parametrize(
    "text",
    [
        "W 3.3 3.2 3.1\n3.3 25 1 0\n3.2 1 4 0.5\n3.1 0 0.5 1\n",
        ",3.3,3.2,3.1\n3.3,25,1,0\n3.2,1,4,0.5\n3.1,0,0.5,1\n",
        "i 3 2 1\n3 25 1 0\n2 1 4 0.5\n1 0 0.5 1\n",
        "3.3 GeV,3.2 GeV,3.1 GeV\n25,1,0\n1,4,0.5\n0,0.5,1\n",
        "W=3.3 25 1 0\nW=3.2 1 4 0.5\nW=3.1 0 0.5 1\n",
        "# E3300 E3200 E3100\n25 1 0\n1 4 0.5\n0 0.5 1\n",
    ],
)
def test_a_text_matrix_is_matched_by_its_labels_too(load, text):
    found = load({"v.txt": text}, WITH_MATRIX | {"covariance": "v.txt"})
    assert_allclose(found.covariance, COVARIANCE, atol=1e-12)
    assert not found.warnings


def test_labels_that_are_other_energies(load):
    assert "row 3 is labelled 3.35 GeV" in load(matrix_file([3.1, 3.2, 3.35]), WITH_MATRIX).warnings
    with pytest.raises(scanfit.InputError, match=r"v\.yaml: its labels are not the scan's energies"):
        load(matrix_file([3.1, 3.2, 3.35], (2, 1, 0)), WITH_MATRIX)
    with pytest.raises(scanfit.InputError, match="two points have the same energy"):
        load(matrix_file([3.1, 3.1001, 3.3], (2, 1, 0)), WITH_MATRIX, {"energy": [3.1, 3.1, 3.3]})
    with pytest.raises(scanfit.InputError, match="different orders"):
        load(matrix_file([501, 520, 533], columns=(2, 1, 0)), WITH_MATRIX)
    assert not load(matrix_file([501, 520, 533]), WITH_MATRIX).warnings


@pytest.mark.parametrize(
    ("header", "scale"),
    [({"name": "V", "units": unit}, 1e-6) for unit in ("NB**2", "nb$^{2}$", "nb²", "(nb)^2", "NB*NB", "NB")]
    + [({"name": "V", "units": "10^{-3} pb^2"}, 1e3), ({"name": "Cov (fb$^2$)"}, 1e6)]
    + [({"name": name}, 1e-6) for name in ("Cov [nb^2], stat. only", "$V_{ij}$, nb$^2$", "V / nanobarn^2")]
    + [({"name": "", "units": "PB**2"}, 1), ({"units": ""}, 1)],
)
def test_a_covariance_is_converted_from_its_unit(load, header, scale):
    found = load(matrix_file(ENERGIES, header=header, scale=scale), WITH_MATRIX, reduces=scale == 1e3)
    assert_allclose(found.covariance, COVARIANCE, atol=1e-12)
    assert ("v.yaml" in found.warnings) == (scale != 1)


@pytest.mark.parametrize("header", [{"name": "Cov x 10^6"}, {"name": "COV*10**3", "units": "PB**2"}])
def test_a_power_of_ten_in_the_name_of_a_covariance_is_pointed_out(load, header):
    assert "power of ten" in load(matrix_file(ENERGIES, header=header), WITH_MATRIX).warnings


@pytest.mark.parametrize(
    ("heading", "value", "warns"),
    [
        ("s [10^-2 nb]", "s", True),
        ("s (×10³)", "s", True),
        ("s [10^-2 nb]", "10 * s", False),
        ("s [10^-3 nb]", "s", False),
        ("s [10^-36 cm^2]", "s", False),
    ],
)
def test_a_power_of_ten_in_the_unit_of_a_column(load, heading, value, warns):
    found = load({"t.csv": f"{heading};b\n1±1;1\n2±1;1\n3±1;1\n"}, value, {"table": "t.csv"})
    assert ("does not seem to convert" in found.warnings) == warns


def test_a_covariance_in_the_unit_of_its_quantity_is_converted_once(load):
    files = matrix_file(ENERGIES, header={"name": "V", "units": "NB**2"})
    found = load(files, WITH_MATRIX | {"unit": "nb"})
    assert_allclose(found.errors, [1000, 2000, 5000])
    assert not found.warnings


@pytest.mark.parametrize(("unit", "message"), [("%", "relative"), ("GEV**2", "not a covariance of cross")])
def test_units_that_do_not_fit(load, unit, message):
    with pytest.raises(scanfit.InputError, match=message):
        load(matrix_file(ENERGIES, header={"name": "V", "units": unit}), WITH_MATRIX)


def test_a_covariance_with_no_name_in_a_csv_file(load):
    rows = "".join(f"{i},{j},{COVARIANCE[i, j]}\n" for i in range(3) for j in range(3))
    found = load({"v.csv": f"#: data_file: v.yaml\ni,j,\n{rows}"}, WITH_MATRIX | {"covariance": "v.csv"})
    assert_allclose(found.errors, [1, 2, 5])


def table_file(errors):
    """`errors` has, by label, one entry for all rows or a list. An entry is a size or (plus, minus)."""

    def error(label, size):
        if isinstance(size, tuple):
            return {"label": label, "asymerror": {"plus": size[0], "minus": size[1]}}
        return {"label": label, "symerror": size}

    by_row = {label: sizes if isinstance(sizes, list) else [sizes] * 3 for label, sizes in errors.items()}
    values = [
        {
            "value": 10 * (row + 1),
            "errors": [error(k, v[row]) for k, v in by_row.items() if v[row] is not None],
        }
        for row in range(3)
    ]
    return {"t.yaml": json.dumps({"dependent_variables": [{"header": {"name": "SIG"}, "values": values}]})}


TABLE = {"table": "t.yaml"}


@pytest.mark.parametrize(
    ("errors", "expected", "warns"),
    [
        ({"stat": 3, "sys": 4, "total": 5}, 5, False),
        ({"Total uncertainty": 5.1, "stat": 3, "syst.": 4}, 5.1, False),
        ({"stat": 3, "sys": 4, "stat+syst": 5}, 5, False),
        ({"stat": 3, "sys": 4, "combined": 5}, 5, False),
        ({"stat": 3, "TOT": 5}, 5, False),
        ({"stat": 3, "sys": 4, "total": [5, None, 5]}, 5, False),
        ({"stat": 3, "sys": 4, "total": [5, 0, 5]}, 5, False),
        ({"stat": 3, "sys": 4, "stat+sys": 5, "sys,lumi": 2}, 29**0.5, False),
        ({"stat": 3, "sys": 4, "total (without norm.)": 5, "norm": 12}, 13, False),
        ({"stat": 2, "sys,a": 3, "sys,b": 4, "total": 5}, 29**0.5, False),
        ({"stat": 12, "total correlated": 3, "total uncorrelated": 4}, 13, False),
        ({"stat": 3, "sys,total": 4}, 5, False),
        ({"stat": 12, "sys,a": 3, "sys,b": 4, "sys,total": 5}, 13, False),
        ({"stat": 12, "lumi": 3, "tracking": 4, "TotalSyst": 5, "total": 13}, 13, False),
        ({"stat": 12, "sys,a": 3, "sys,b": 4, "total": 5}, 13, False),
        ({"stat": 3, "sys": 4, "sys,overall": 12}, 13, False),
        ({"stat": 3, "sys": 4, "total": 7}, 7, True),
        ({"stat": 3, "sys": 4, "total": 1}, 26**0.5, True),
        ({"a": 3, "b": 4, "c": 5}, 50**0.5, True),
    ],
)
def test_a_total_is_not_added_to_its_parts(load, errors, expected, warns):
    found = load(table_file(errors), "SIG", TABLE)
    assert_allclose(found.errors, expected)
    assert bool(found.warnings) == warns


@pytest.mark.parametrize(
    ("shifts", "sizes"),
    [
        ([(-2, ""), (0, 2), (2, -2)], [-1, -1, 2]),
        ([("", -4), (4, 0), (-1, 3)], [2, 2, -2]),
        ([("-20%", 0), (3, 1), (2, -2)], [-1, 1, 2]),
        ([(3, 1), (2, 2), (4, 2)], [2, 2, 3]),  # every minus sign is left out
    ],
)
def test_a_systematic_keeps_its_direction(load, shifts, sizes):
    systematics = {"x": {"absolute": {"c": {"cross_section": "sys"}}, "correlation": "full"}}
    quantity = {"value": "SIG", "error": "stat"}
    found = load(
        table_file({"stat": 1, "sys": shifts}), quantity, TABLE, systematics=systematics, reduces=True
    )
    assert_allclose(found.covariance, np.eye(3) + np.outer(sizes, sizes))
    assert "systematics.x.absolute.c.cross_section: its errors are asymmetric" in found.warnings


@pytest.mark.parametrize(
    ("quantity", "down", "up"),
    [
        ("SIG", 5, math.hypot(4, 6)),
        ("100 - 2 * SIG", 2 * math.hypot(4, 6), 10),
        ({"value": "SIG", "error": "SIG.stat"}, 3, 6),
        ({"value": "SIG", "error": "sqrt(stat**2 + sys**2)"}, 5, math.hypot(4, 6)),
    ],
)
def test_both_sides_of_a_hepdata_error_are_kept(load, quantity, down, up):
    found = load(table_file({"stat": (6, -3), "sys": 4}), quantity, TABLE)
    assert_allclose(found.sides, [[down] * 3, [up] * 3])
    assert not found.warnings


def test_an_error_that_lowers_the_value_is_a_downward_error(load):
    found = load(table_file({"stat": (-2, "")}), {"value": "SIG", "error": "stat"}, TABLE)
    assert_allclose([*found.sides, found.errors], [[2] * 3, [0] * 3, [1] * 3])


CELLS = {"t.txt": "W s f\n3.1 10+2-1 2+0.2-0.1\n3.2 20^{+4}_{-2} 2+-0.1\n3.3 30±3 2±0.1\n"}


def test_sides_of_cells(load):
    found = load(CELLS, "s", {"table": "t.txt"}, reduces=True)
    assert_allclose([*found.sides, found.errors], [[1, 2, 3], [2, 4, 3], [1.5, 3, 3]])
    assert load(CELLS, "s", {"table": "t.txt", "select": "W > 3.25"}).sides is None
    assert load(CELLS, {"value": "s", "error": 1}, {"table": "t.txt"}).sides is None
    ratio = load(CELLS, "s / f", {"table": "t.txt"})
    assert_allclose([side[0] for side in ratio.sides], [math.hypot(0.5, 0.5), math.hypot(1, 0.25)])


def test_the_sides_of_other_quantities_are_averaged_with_a_warning(load):
    scan = {"table": "t.txt", "luminosity": "f"}
    found = load(CELLS, "s", scan, {"includes_luminosity": False})
    assert found.warnings.count("asymmetric") == 1
    assert "scans.s.luminosity: its errors are asymmetric" in found.warnings


def hepdata_root_file(path, errors):
    def filled(contents, label):
        made = hist.Hist.new.Reg(3, 3.05, 3.35).Weight().fill(ENERGIES, weight=contents)
        model = uproot.to_writable(made)
        model.member("fYaxis")._bases[0]._members["fTitle"] = label
        return model

    with uproot.recreate(path) as file:
        file["Table 1/Hist1D_y1"] = filled([10.5, 20, 30], "SIG")
        file["Table 1/Hist1D_y10_e1"] = filled([99] * 3, "stat")
        for ending, (label, size) in errors.items():
            file[f"Table 1/Hist1D_y1_{ending}"] = filled([size] * 3, label)


def test_a_hepdata_histogram_takes_its_errors_from_those_beside_it(load, tmp_path):
    name = "h.root:Table 1/Hist1D_y1"
    errors = {"e1": ("stat", 4), "e2plus": ("sys_plus", 7.5), "e2minus": ("sys_minus", -3)}
    hepdata_root_file(tmp_path / "h.root", errors)
    for quantity, scan in (name, None), ({"value": "y", "error": "ey"}, {"table": name, "energy": "x"}):
        found = load({}, quantity, scan, reduces=True)
        assert_allclose([*found.sides, found.errors], [[5] * 3, [8.5] * 3, [6.75] * 3])
        assert "Hist1D_y1_e2plus" in found.warnings
    chosen = load({}, {"value": name, "error": f"{name}_e1"})
    assert_allclose(chosen.errors, 4)
    assert not chosen.warnings


def test_a_total_among_hepdata_histograms(load, tmp_path):
    hepdata_root_file(tmp_path / "h.root", {"e1": ("stat", 3), "e2": ("sys", 4), "e3": ("total", 5)})
    assert_allclose(load({}, "h.root:Table 1/Hist1D_y1").errors, 5)


def test_a_renamed_histogram_whose_errors_equal_its_contents(load, tmp_path):
    with uproot.recreate(tmp_path / "h.root") as file:
        file["sigma"] = hist.Hist.new.Reg(3, 3.05, 3.35).Weight().fill(ENERGIES, weight=[1.5, 2, 3])
    assert "errors equal its contents" in load({}, "h.root:sigma").warnings
    assert not load({}, {"value": "h.root:sigma", "error": 1}).warnings


YODA = """BEGIN YODA_BINNEDESTIMATE<S>_V3 /REF/MADE_UP/d01-x01-y01
---
Edges(A1): ["3.1", "3.2", "3.3"]
ErrorLabels: ["stat", "sys,lumi"]
nan --- --- --- ---
10 -3 7.5 -4 4
20 -3 3 -4 4
30 -3 3 --- ---
END YODA_BINNEDESTIMATE<S>_V3
"""


@pytest.mark.parametrize("as_table", [False, True])
def test_a_yoda_object_as_a_value_and_as_a_table(load, as_table):
    name = "d.yoda.gz:/REF/MADE_UP/d01-x01-y01"
    quantity = {"value": "y", "error": "ey"} if as_table else name
    scan = {"table": name, "energy": "x"} if as_table else None
    found = load({"d.yoda.gz": gzip.compress(YODA.encode())}, quantity, scan, reduces=True)
    assert_allclose([found.energies, found.values, found.errors], [ENERGIES, [10, 20, 30], [6.75, 5, 3]])
    assert_allclose(found.sides, [[5, 5, 3], [8.5, 5, 3]])
    assert not found.warnings


def test_a_breakdown_with_an_unsigned_total_and_an_empty_entry(load):
    point = '{"": {up: 5, dn: 5}, stat: {dn: -3, up: 3}, sys: {dn: -4, up: 4}, other: {}}'
    rows = "".join(f"{energy} 0 0 10 7.07 7.07\n" for energy in ENERGIES)
    text = f"BEGIN YODA_SCATTER2D_V2 /d\nErrorBreakdown: [{', '.join([point] * 3)}]\n---\n{rows}END YODA_\n"
    found = load({"d.yoda": text}, "d.yoda:/d")
    assert_allclose(found.errors, 5)
    assert not found.warnings


def test_bins_that_hepdata_gives_as_text(load):
    values = [{"value": text} for text in ("3.05-3.15", "3.15 TO 3.25", "3.25 - 3.35")]
    files = {"t.yaml": json.dumps({"independent_variables": [{"header": {"name": "W"}, "values": values}]})}
    found = load(files, {"value": [1, 2, 3], "error": 1}, TABLE | {"energy": "W"}, reduces=True)
    assert_allclose(found.energies, ENERGIES)


GAPS = {"t.csv": "W,a,b,c\n3.1,1±0.1,,1\n3.2,-,2±0.2,\n3.3,3±0.3,NaN,1O\n"}


@pytest.mark.parametrize(
    ("select", "value", "expected"),
    [
        ("!isnan(a)", "a", [1, 3]),
        ("not TMath::IsNaN(a) and a > 2", "a", [3]),
        ("isfinite(a + W)", "a", [1, 3]),
        ("isnan(a)", "b", [2]),
        ("isnan(a) ? b > 1 : a > 2", "isnan(b) ? a : b", [2, 3]),
        ("1", "isnan(a) ? b : a", [1, 2, 3]),
    ],
)
def test_isnan_is_true_of_an_empty_cell(load, select, value, expected):
    found = load(GAPS, value, {"table": "t.csv", "energy": "W"}, {"select": select}, reduces=True)
    assert_allclose([found.values, 10 * found.errors], [expected, expected])


@pytest.mark.parametrize(
    ("select", "value", "message"),
    [
        ("!isnan(c)", "a", "row 3.*'1O' is not a number"),
        ("!isnan(a) && b > 0", "a", "row 1.*column 'b'"),
        ("1", "isnan(a) ? c : a", "row 2.*column 'c'"),
        ("1", "isnan(b) ? 1 : a + b", "row 2.*column 'a'"),
    ],
)
def test_isnan_excuses_no_other_bad_cell(load, select, value, message):
    with pytest.raises(scanfit.InputError, match=message):
        load(GAPS, value, {"table": "t.csv", "energy": "W"}, {"select": select})


@pytest.mark.parametrize(
    ("first", "second", "correlated", "warns"),
    [
        ("A", "a", False, True),
        ("été", "Ete", False, True),
        ("run 1", "run1", False, True),
        ("été", unicodedata.normalize("NFD", "été"), True, False),
        ("A", "\N{CYRILLIC CAPITAL LETTER A}", False, True),
        ("A", "B", False, False),
    ],
)
def test_group_labels_that_look_alike(load, first, second, correlated, warns):
    files = {"t.csv": f"period,W\n{first},3.1\n{second},3.2\nZ,3.3\n"}
    systematics = {"x": {"absolute": {"c": {"cross_section": 2}}, "correlation": {"by": "period"}}}
    found = load(files, {"value": [1, 2, 3], "error": 1}, {"table": "t.csv"}, systematics=systematics)
    assert found.covariance[0][1] == pytest.approx(4 * correlated)
    assert ("the column 'period' has both" in found.warnings) == warns


def test_a_selection_that_just_misses_a_label(load):
    files, quantity = {"t.csv": "period,W\nA,3.1\na,3.2\nZ,3.3\n"}, {"value": [1, 2, 3], "error": 1}
    assert (
        "'a' does not equal 'A'"
        in load(files, quantity, {"table": "t.csv", "select": 'period == "A"'}).warnings
    )
    assert not load(files, quantity, {"table": "t.csv", "select": 'period == "A" || period == "a"'}).warnings

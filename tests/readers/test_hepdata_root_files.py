"""Objects that real ROOT wrote in the way of HEPData's ROOT download. All numbers are made up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scanfit

HISTOGRAM, GRAPH = "hepdata.root:gaps/Hist1D_y1", "hepdata.root:gaps/Graph1D_y1"
RISING, FALLING = {"energy": [3.1, 3.2, 3.3]}, {"energy": [3.3, 3.2, 3.1]}
AS_TABLE = {"table": HISTOGRAM, "energy": "x"}


@pytest.fixture
def check(made_by_root):
    def checked(quantity, scan, **units):
        settings = {
            "units": {"energy": "GeV", "cross_section": "nb"} | units,
            "scans": {"s": scan},
            "channels": {"c": {"cross_section": quantity, "model": {"formula": "k"}}},
            "parameters": {"k": 1},
        }
        found = scanfit.Analysis(settings, folder=made_by_root.folder).check()
        return found.channels["c"], " ".join(found.warnings)

    return checked


def test_a_graph_whose_error_counts_a_total_twice(check):
    assert "one of them is a total" in check(GRAPH, FALLING)[1]
    assert not check({"value": GRAPH, "error": 5}, FALLING)[1]


def test_a_gap_is_left_out_and_a_published_zero_is_kept(check):
    channel, warnings = check({"value": HISTOGRAM, "error": f"{HISTOGRAM}_e1"}, RISING)
    assert_allclose([channel.cross_section, channel.error], [[10, 0, 30], [3, 3, 3]])
    assert not warnings


def test_a_gap_is_not_fitted_unnoticed(check):
    quantity = {"value": "y", "error": 1}
    assert "bin 3 hold 0 only because they are gaps" in check(quantity, AS_TABLE)[1]
    assert not check(quantity, AS_TABLE | {"select": "y != 0"})[1]
    with pytest.raises(scanfit.InputError, match="bin 3 is only a gap"):
        check({"value": HISTOGRAM, "error": 1}, {"energy": [3.1, 3.2, 3.265, 3.3]})


def test_two_points_in_one_bin_are_refused(check):
    with pytest.raises(scanfit.InputError, match="added up 3 points in 2 of its bins"):
        check("hepdata.root:repeated/Hist1D_y1", {"energy": [3.1, 3.2]})


@pytest.mark.parametrize(("value", "scan"), [(HISTOGRAM, RISING), (GRAPH, FALLING), ("y", AS_TABLE)])
def test_the_unit_of_the_values_is_checked(check, value, scan):
    with pytest.raises(scanfit.InputError, match=r"is in nb .* but is read as pb"):
        check({"value": value, "error": 1}, scan, cross_section="pb")
    channel, _ = check({"value": value, "error": 1, "unit": "nb"}, scan, cross_section="pb")
    assert max(channel.cross_section) == pytest.approx(30_000)


def test_the_unit_of_the_energies_is_checked(check):
    with pytest.raises(scanfit.InputError, match=r"is in GeV .* but is read as MeV"):
        check({"value": "y", "error": 1}, AS_TABLE, energy="MeV")


def test_a_covariance_histogram_is_matched_and_converted(check):
    quantity = {"value": [1, 2, 3], "covariance": "hepdata.root:Hist2D_y1"}
    channel, warnings = check(quantity, FALLING, cross_section="pb")
    assert_allclose(channel.error, 1000 * np.sqrt([16.25, 9, 4]))
    assert "multiplied by 1e+06" in warnings

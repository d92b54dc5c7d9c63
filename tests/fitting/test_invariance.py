"""Reordering points or channels, or changing units, leaves a fit as it is."""

import numpy as np
import pytest
from analyses import changed, counted, errors_of, fit, values_of
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

quick = settings(max_examples=12, deadline=None, derandomize=True)
seeds, methods = st.integers(0, 10_000), st.sampled_from(["chi2", "chi2-predicted", "likelihood"])


def analysis(seed):
    return changed(counted(seed), {"channels.a.crossfeed.b": {"value": 0.01, "error": 0.002}})


def assert_same(one, other, factors=1.0):
    assert one.valid
    assert other.valid
    assert other.chi2 == pytest.approx(one.chi2, abs=1e-3)
    assert np.abs((values_of(other) / factors - values_of(one)) / errors_of(one)).max() < 3e-3
    assert_allclose(errors_of(other) / factors, errors_of(one), rtol=2e-3)


def reordered(section, order):
    if isinstance(section, dict):
        return {key: reordered(value, order) for key, value in section.items()}
    return section[order] if isinstance(section, np.ndarray) else section


@quick
@given(seeds, st.permutations(range(9)), methods)
def test_order_of_points_and_channels(seed, order, method):
    other = reordered(analysis(seed), order)
    other["channels"] = dict(reversed(other["channels"].items()))
    assert_same(fit(analysis(seed), method=method), fit(other, method=method))


@quick
@given(
    seeds,
    st.sampled_from([("eV", 1e6), ("keV", 1e3), ("GeV", 1e-3)]),
    st.sampled_from([("fb", 1e6), ("pb", 1e3), ("ub", 1e-3), ("mb", 1e-6)]),
    methods,
)
def test_units(seed, energy, cross_section, method):
    other = analysis(seed)
    factors = np.repeat([energy[1], cross_section[1]], 2)
    changed(
        other,
        {
            "units": {"energy": energy[0], "cross_section": cross_section[0]},
            "scans.phi.energy.unit": "MeV",
            "scans.phi.luminosity.unit": "1/nb",
            "parameters": {
                name: value * f for (name, value), f in zip(other["parameters"].items(), factors, strict=True)
            },
        },
    )
    assert_same(fit(analysis(seed), method=method), fit(other, method=method), factors)

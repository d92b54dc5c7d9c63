"""V against the paper's blocks, against finite differences, and against itself in block form."""

import numpy as np
import pytest
from analyses import ENERGIES, PEAK, UNITS, changed, counted, given, peak, peak_slope
from numpy.testing import assert_allclose

import scanfit
from scanfit.cost.covariance import BlockFactor, factorise
from scanfit.measurement.sites import Sites


def random_covariance(random, errors):
    mixing = random.normal(size=(len(errors), len(errors) + 3))
    mixing /= np.linalg.norm(mixing, axis=1)[:, None]
    return mixing @ mixing.T * np.outer(errors, errors)


@pytest.mark.parametrize("full_energy_covariance", [False, True])
def test_the_papers_four_blocks(full_energy_covariance):
    random, n = np.random.default_rng(1), len(ENERGIES)
    lumi, dW = random.uniform(5, 15, n), random.uniform(0.02, 0.1, n)
    V_L = random_covariance(random, 0.02 * lumi)
    V_W = random_covariance(random, dW) if full_energy_covariance else np.diag(dW**2)
    one, two = (peak(ENERGIES, height, 1019.4, 4.2) * random.normal(1, 0.02, n) for height in (2000, 1400))
    V_1, V_2 = (random_covariance(random, 0.03 * s) + np.outer(s / lumi, s / lumi) * V_L for s in (one, two))
    energy = {"covariance": V_W} if full_energy_covariance else {"error": dW}
    analysis = scanfit.Analysis(
        {
            "units": UNITS,
            "scans": {
                "s": {
                    "energy": {"value": ENERGIES, **energy},
                    "luminosity": {"value": lumi, "covariance": V_L},
                }
            },
            "channels": {
                name: {
                    "cross_section": {"value": sigma, "covariance": matrix},
                    "includes_luminosity": True,
                    "model": {"formula": PEAK.format(name)},
                }
                for name, sigma, matrix in (("one", one, V_1), ("two", two, V_2))
            },
            "parameters": {"mass": 1019, "width": 4, "one": 1900, "two": 1500},
        }
    )
    D_1, D_2 = peak_slope(ENERGIES, 1900, 1019, 4), peak_slope(ENERGIES, 1500, 1019, 4)
    V = np.zeros((2 * n, 2 * n))
    for i in range(n):
        for j in range(n):
            V[i, j] = V_1[i, j] + D_1[i] * D_1[j] * V_W[i, j]
            V[i, n + j] = one[i] * two[j] / (lumi[i] * lumi[j]) * V_L[i, j] + D_1[i] * D_2[j] * V_W[i, j]
            V[n + i, j] = two[i] * one[j] / (lumi[i] * lumi[j]) * V_L[i, j] + D_2[i] * D_1[j] * V_W[i, j]
            V[n + i, n + j] = V_2[i, j] + D_2[i] * D_2[j] * V_W[i, j]
    assert_allclose(analysis.check().data_covariance(), V, rtol=1e-8, atol=1e-9)
    delta = np.concatenate([one - peak(ENERGIES, 1900, 1019, 4), two - peak(ENERGIES, 1500, 1019, 4)])
    assert analysis.cost()(**analysis.start) == pytest.approx(delta @ np.linalg.solve(V, delta), rel=1e-9)


def test_crossfeed_and_select_against_finite_differences():
    """σ is solved at each point before select, and every input's error goes through that solution."""
    settings, n = counted(), len(ENERGIES)
    changed(
        settings,
        {
            "scans.phi.energy": ENERGIES,
            "channels.a.factor": {"value": 0.9, "error": 0.02},
            "channels.a.crossfeed.b": {"value": 0.04, "error": 0.005},
            "channels.b.crossfeed.a": {"value": np.linspace(0.01, 0.03, n), "error": 0.002},
            "channels.b.select": "W > 1016",
        },
    )
    a, b, lumi = settings["channels"]["a"], settings["channels"]["b"], settings["scans"]["phi"]["luminosity"]
    sources = [
        (a["events"], np.sqrt(a["events"])),
        (b["events"], np.sqrt(b["events"])),
        *((it["value"], it["error"]) for it in (a["background"], b["background"], lumi)),
        (b["crossfeed"]["a"]["value"], np.full(n, 0.002)),
        *(
            ([value], [error])
            for value, error in ((0.5, 0.005), (0.3, 0.003), (0.9, 0.02), (0.04, 0.005), (1, 0.02))
        ),
    ]
    centre, errors = (np.concatenate(part) for part in zip(*sources, strict=True))

    def sigma(inputs):
        N_a, N_b, B_a, B_b, L, c_ba = inputs[: 6 * n].reshape(6, n)
        e_a, e_b, f_a, c_ab, scale = inputs[6 * n :]
        solved = [
            np.linalg.solve([[e_a * f_a, c_ab], [c_ba[i] * f_a, e_b]], [N_a[i] - B_a[i], N_b[i] - B_b[i]])
            / (L[i] * scale)
            for i in range(n)
        ]
        return np.concatenate([np.array(solved)[:, 0], np.array(solved)[ENERGIES > 1016, 1]])

    shifts = np.array(
        [(sigma(centre + 1e-4 * step) - sigma(centre - 1e-4 * step)) / 2e-4 for step in np.diag(errors)]
    )
    check = scanfit.Analysis(settings).check()
    assert_allclose(
        np.concatenate([c.cross_section for c in check.channels.values()]), sigma(centre), rtol=1e-12
    )
    assert_allclose(check.data_covariance(), shifts.T @ shifts, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("correlation", "between"),
    [
        ("full", lambda same_year: 1.0),
        ("none", lambda same_year: 0.0),
        (0.8, lambda same_year: 0.8),
        (-0.2, lambda same_year: -0.2),
        ({"by": "year"}, float),
    ],
)
def test_correlation_across_channels_and_scans(correlation, between):
    years = {"early": ["A", "A", "B"], "late": ["B", "C"]}
    sigma = {"x": np.array([1.0, 2, 3]), "y": np.array([4.0, 5, 6]), "z": np.array([7.0, 8])}
    scan_of = {"x": "early", "y": "early", "z": "late"}
    settings = {
        "units": UNITS,
        "scans": {
            name: {"table": {"year": it}, "energy": 3.0 + np.arange(len(it))} for name, it in years.items()
        },
        "channels": {
            name: {
                "scan": scan_of[name],
                "cross_section": {"value": it, "error": 0.5},
                "model": {"formula": "k * W"},
            }
            for name, it in sigma.items()
        },
        "systematics": {
            "cause": {
                "relative": {"x": {"cross_section": 0.1}, "y": {"cross_section": -0.05}},
                "absolute": {"z": {"cross_section": [0.3, 0.4]}, "late": {"energy": 0.1}},
                "correlation": correlation,
            }
        },
        "parameters": {"k": 2},
    }
    # A higher energy raises the model, and so lowers Δ.
    sizes = np.concatenate([0.1 * sigma["x"], -0.05 * sigma["y"], np.array([0.3, 0.4]) - 2 * 0.1])
    points = [(scan_of[name], row) for name, it in sigma.items() for row in range(len(it))]
    rho = [[1 if p == q else between(years[p[0]][p[1]] == years[q[0]][q[1]]) for q in points] for p in points]
    expected = 0.25 * np.eye(8) + np.outer(sizes, sizes) * rho
    assert_allclose(scanfit.Analysis(settings).check().data_covariance(), expected, atol=1e-12)


def test_one_number_is_one_measurement_and_a_list_is_many():
    def covariance(factor):
        settings = given("k", [0, 0], 1, {"k": 1})
        channel = {"events": [100, 400], "factor": factor, "model": {"formula": "k"}}
        changed(settings, {"scans.s.luminosity": 1, "channels.c": channel})
        return scanfit.Analysis(settings).check().data_covariance()

    assert_allclose(covariance({"value": 1, "error": 0.1}), [[200, 400], [400, 2000]])
    assert_allclose(covariance({"value": [1, 1], "error": 0.1}), [[200, 0], [0, 2000]])


def test_units_of_inputs_and_of_their_absolute_systematics():
    settings = changed(
        given("k * W", [0], 1, {"k": 3}),
        {
            "scans.s": {
                "energy": {"value": [3.0, 4.0], "unit": "GeV"},
                "luminosity": {"value": [2.0, 4.0], "error": 0.2, "unit": "1/pb"},
            },
            "channels.c": {"events": [0, 8000], "background": 1000, "model": {"formula": "k * W"}},
            "systematics.beam": {"absolute": {"s": {"energy": 0.001}}, "correlation": "none"},
        },
    )
    check = scanfit.Analysis(settings).check()
    channel = check.channels["c"]
    assert_allclose(channel.energy, [3000, 4000])
    assert_allclose(channel.cross_section, [-0.5, 1.75])
    assert_allclose(channel.error**2, [1 / 2000**2 + 0.05**2, 8000 / 4000**2 + 0.0875**2])
    assert_allclose(check.data_covariance().diagonal(), channel.error**2 + 9)


@pytest.mark.parametrize("common_count", [0, 1, 5])
def test_block_form_equals_the_dense_matrix(common_count):
    random = np.random.default_rng(common_count)
    site = np.concatenate([np.flatnonzero(random.random(70) < 0.8) for _ in range(3)])
    local, common = random.normal(size=(len(site), 4)), 30 * random.normal(size=(len(site), common_count))
    factor = factorise(Sites(site, 70), 4, np.hstack([local, common]))
    inverse = np.linalg.inv(local @ local.T * (site[:, None] == site) + common @ common.T)
    vectors = random.normal(size=(len(site), 3))
    assert isinstance(factor, BlockFactor)
    assert_allclose(factor.solve(vectors), inverse @ vectors, rtol=1e-6, atol=1e-8)
    assert_allclose(
        factor.whiten(vectors).T @ factor.whiten(vectors), vectors.T @ inverse @ vectors, rtol=1e-7
    )
    assert_allclose(factor.precision(), inverse.diagonal(), rtol=1e-7)


def test_a_large_scan_has_the_chi2_of_its_dense_covariance():
    result = scanfit.Analysis(counted(energies=np.linspace(1005, 1035, 150))).fit()
    delta = np.concatenate([c.cross_section - c.model for c in result.channels.values()])
    assert result.valid
    assert result.chi2 == pytest.approx(delta @ np.linalg.solve(result.data_covariance(), delta), rel=1e-8)

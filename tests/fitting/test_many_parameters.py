"""The short ways of large fits, each against the plain one: Minuit, differences, or dense algebra."""

import numpy as np
import pytest
from analyses import PEAK, UNITS, counted, peak
from experiments import METHODS, STEPS, TRUTH, everything
from numpy.testing import assert_allclose

import scanfit
from scanfit.cost.arrowhead import Arrowhead
from scanfit.cost.base import Quadratic
from scanfit.cost.chi2 import Chi2
from scanfit.cost.covariance import SingularError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser import newton, settling
from scanfit.fitting.outcome import advice
from scanfit.measurement.folded_limits import _widely_smeared
from scanfit.measurement.sites import Sites


def four_channels(**parameters):
    """Ten parameters. The errors are so large that the true curvature is not Gauss-Newton's."""
    random, energy = np.random.default_rng(2), np.linspace(1008, 1031, 27)
    true_energy, channels, starts = random.normal(energy, 0.4), {}, {"mass": 1019.0, "width": 4.0}
    for number, name in enumerate("abcd"):
        height = 100.0 + 30 * number
        channels[name] = {
            "events": random.poisson(0.5 * (peak(true_energy, height, 1019.46, 4.25) + 40)),
            "efficiency": 0.5,
            "model": {"formula": PEAK.format(f"peak_{name}") + f" + root_{name}**2"},
        }
        starts |= {f"peak_{name}": height, f"root_{name}": 6.0}
    scale = {"relative": {"a": {"efficiency": 0.03}, "b": {"efficiency": 0.05}}, "correlation": 0.5}
    return scanfit.Analysis(
        {
            "units": dict(UNITS),
            "scans": {"phi": {"energy": {"value": energy, "error": 0.4}, "luminosity": 1.0}},
            "channels": channels,
            "systematics": {"scale": scale},
            "parameters": starts | parameters,
        }
    )


@pytest.fixture
def minuit_runs(monkeypatch):
    runs, polish = [], settling.polish
    monkeypatch.setattr(settling, "polish", lambda *given, **named: runs.append(1) or polish(*given, **named))
    return runs


def assert_same_as_minuit(found, analysis, monkeypatch):
    monkeypatch.setattr(newton, "FEWEST_PARAMETERS", np.inf)
    expected = analysis.fit(method=found.method)
    assert (found.valid, found.warnings) == (expected.valid, expected.warnings)
    errors = np.nan_to_num(np.sqrt(expected.covariance.diagonal()), nan=np.inf)
    values = np.array([[it.parameters[name].value for name in it.free] for it in (found, expected)])
    assert_allclose((values[0] - values[1]) / errors, 0, atol=5e-3)
    assert_allclose(*(it.covariance / np.outer(errors, errors) for it in (found, expected)), atol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_of_many_parameters_gives_minuits_answer_without_minuit(method, minuit_runs, monkeypatch):
    analysis = four_channels(width={"value": 4.2, "constraint": 0.5})
    found = analysis.fit(method=method)
    assert found.valid
    assert not minuit_runs
    assert_same_as_minuit(found, analysis, monkeypatch)
    assert minuit_runs


@pytest.mark.parametrize("limit", [4.0, 6.0])
def test_a_parameter_at_or_away_from_its_limit(limit, monkeypatch):
    analysis = four_channels(root_a={"value": 3.0, "max": limit}, width={"value": 4.0, "min": 0})
    found = analysis.fit()
    assert found.parameters["root_a"].at_limit or limit > 4
    assert_same_as_minuit(found, analysis, monkeypatch)


@pytest.mark.parametrize("fault", ["curvature", "force"])
def test_an_expansion_that_the_cost_does_not_confirm_is_left_to_minuit(fault, minuit_runs, monkeypatch):
    true = Chi2.expansion

    def wrong(*given):
        it = true(*given)
        if fault == "force":
            return Quadratic(it.force + 0.1, it.curvature)
        return Quadratic(it.force, 1.01 * it.curvature)

    monkeypatch.setattr(Chi2, "expansion", wrong)
    assert four_channels().fit().valid
    assert minuit_runs


@pytest.mark.parametrize(
    ("kind", "points"), [("chi2", 6), ("chi2", 45), ("frozen", 45), ("likelihood", 6), ("likelihood", 45)]
)
def test_the_expansion_has_the_derivatives_of_the_cost(kind, points):
    fitter = Fitter(scanfit.Analysis(everything(points))._problem)
    cost = fitter.frozen_chi2(TRUTH) if kind == "frozen" else getattr(fitter, kind)()
    theta, vary = TRUTH + STEPS * [1.5, -1, 1, -2], np.array([0, 1, 3])
    axes = np.zeros((4, 3))
    axes[vary] = 0.3 * STEPS[vary, None] * np.array([[1, 0, 0.2], [0.3, 1, 0], [-0.5, 0.4, 1]])
    found, step = cost.expansion(theta, vary, axes, 0.01), 0.05
    moves = step * axes.T
    force = [(cost(theta - a) - cost(theta + a)) / (4 * step) for a in moves]
    mixed = [
        [cost(theta + a + b) - cost(theta + a - b) - cost(theta - a + b) + cost(theta - a - b) for a in moves]
        for b in moves
    ]
    curvature = np.array(mixed) / (8 * step**2)
    tolerance = 5e-4 * np.abs(curvature).max()
    assert_allclose(found.force, force, atol=tolerance)
    assert_allclose(found.curvature, curvature, atol=tolerance)
    gauss_newton = cost.quadratic(theta, vary, 1e-6 * STEPS[vary]).along(axes[vary])
    assert np.abs(gauss_newton.curvature - curvature).max() > 10 * tolerance


def test_a_head_start_does_not_change_the_advice(monkeypatch):
    settings = counted(energies=np.linspace(1010, 1030, 400))
    settings["systematics"]["scale"]["relative"]["phi"]["luminosity"] = 0.03
    analysis, starts, descend = scanfit.Analysis(settings), [], advice.descend
    monkeypatch.setattr(advice, "descend", lambda *given: starts.append(given[1]) or descend(*given))
    found = analysis.fit().warnings
    monkeypatch.setattr(advice, "FAR_AWAY", np.inf)
    assert analysis.fit().warnings == found
    assert not np.allclose(*starts, rtol=0.1)


@pytest.mark.parametrize("common_count", [0, 3])
@pytest.mark.parametrize("last_weight", [0.5, -0.01, -0.2])
def test_more_local_nuisances_than_channels(common_count, last_weight):
    random, sites, local_count = np.random.default_rng(1), 3, 25
    rows, weights = (
        random.normal(size=(sites, 4, local_count + common_count)),
        random.uniform(1, 9, (sites, 4)),
    )
    rows[0, 1], rows[1, 2], weights[:, -1] = 0, rows[1, 0], last_weight
    flat = np.zeros((sites, 4, sites * local_count + common_count))
    for site in range(sites):
        flat[site, :, site * local_count : (site + 1) * local_count] = rows[site, :, :local_count]
    flat[:, :, sites * local_count :] = rows[:, :, local_count:]
    dense = np.eye(flat.shape[2]) + np.einsum("ska,sk,skb->ab", flat, weights, flat)
    assert (np.linalg.eigvalsh(dense)[0] < 0) == (last_weight == -0.2)
    if last_weight == -0.2:
        with pytest.raises(SingularError):
            Arrowhead(rows, weights, local_count)
        return
    right, split = random.normal(size=(len(dense), 2)), sites * local_count
    local, common = Arrowhead(rows, weights, local_count).solve(
        right[:split].reshape(sites, -1, 2), right[split:]
    )
    assert_allclose(np.vstack([local.reshape(-1, 2), common]), np.linalg.solve(dense, right), atol=1e-10)


@pytest.mark.parametrize("site", [[0, 1, 2, 0, 1, 2], [0, 1, 2, 2, 1, 0], [0, 1, 2, 0, 2]])
def test_the_grid_has_each_sites_values_in_order(site):
    site = np.array(site)
    sites, values = Sites(site, 3), np.arange(1.0, 2 * len(site) + 1).reshape(-1, 2)
    grid = sites.to_grid(values)
    for number in range(3):
        assert_allclose(grid[number][grid[number].any(axis=1)], values[site == number])
    assert_allclose(sites.from_grid(grid), values)


def test_single_precision_is_enough_to_smear_a_large_yield():
    centre, error, widths = 1e9, 3e4, np.linspace(1e4, 1e6, 50)
    yields = centre + error * np.linspace(-8, 8, 201)
    totals = np.hypot(error, widths)
    pulls = np.linspace(-4, 4, 50)
    found = _widely_smeared(
        yields, np.exp(-(((yields - centre) / error) ** 2) / 2), centre + pulls * totals, widths
    )
    assert_allclose(found, np.sqrt(2 * np.pi) * error / totals * np.exp(-(pulls**2) / 2), rtol=1e-5)

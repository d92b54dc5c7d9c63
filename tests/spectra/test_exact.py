"""Against unbinned likelihoods that are written out here, and against numerical integration."""

import cloudpickle
import numpy as np
import pytest
from iminuit import Minuit
from scipy import integrate, optimize, stats
from scipy.interpolate import CubicSpline

from scanfit.expressions import parse
from scanfit.spectra import Histogram, shapes
from scanfit.spectra.templates import Template

EDGES = np.array([0, 0.1, 0.33, 0.45, 0.5, 0.56, 0.7, 0.9, 1])


def two_tails(x):
    z = (x - 0.5) / 0.04
    alpha, n = (1.1, 2) if z < 0 else (1.7, 1)
    if abs(z) < alpha:
        return np.exp(-(z**2) / 2)
    return np.exp(-(alpha**2) / 2) * (n / alpha) ** n / (n / alpha - alpha + abs(z)) ** n


def voigt(x):
    return integrate.quad(lambda t: stats.norm._pdf(t) / ((x - 0.52 - 0.02 * t) ** 2 + 0.015**2), -8, 8)[0]


@pytest.mark.parametrize(
    ("shape", "arguments", "density"),
    [
        (shapes.gaussian, (-0.9, 0.1), lambda x: np.exp(40 - 50 * (x + 0.9) ** 2)),
        (shapes.crystal_ball, (0.6, 0.05, 1.2, 3), lambda x: stats.crystalball.pdf(x, 1.2, 3, 0.6, 0.05)),
        (shapes.double_crystal_ball, (0.5, 0.04, 1.1, 2, 1.7, 1), two_tails),
        (shapes.voigtian, (0.52, 0.03, 0.02), voigt),
        (shapes.voigtian, (0.52, 1e-3, 0), lambda x: 1 / ((x - 0.52) ** 2 + 25e-8)),
        (shapes.chebyshev, (0.3, -0.2), lambda x: 1 + 0.3 * (2 * x - 1) - 0.2 * (2 * (2 * x - 1) ** 2 - 1)),
        (shapes.exponential, (0,), lambda x: 1),
        (shapes.exponential, (900,), lambda x: np.exp(900 * (x - 1))),
        (shapes.argus, (0.9, -4.5, 0.5), lambda x: stats.argus.pdf(x, 3, scale=0.9)),
        (shapes.Formula(parse("1 + a * sin(9 * x)"), ("a",)), (0.7,), lambda x: 1 + 0.7 * np.sin(9 * x)),
    ],
)
def test_shapes_are_integrated_over_bins(shape, arguments, density):
    ours = shape(EDGES, *np.array(arguments, float)[:, None])
    exact = np.array([integrate.quad(density, *EDGES[i : i + 2])[0] for i in range(len(ours))])
    assert ours / ours.sum() == pytest.approx(exact / exact.sum(), abs=1e-6)


@pytest.mark.parametrize("smear", [0, 0.03])
def test_a_fine_template_is_moved_and_smeared(smear):
    edges = np.linspace(-0.25, 1.25, 6001)
    counts = 1e6 * np.diff(stats.norm.cdf(edges, 0.5, 0.04))
    template = Template([Histogram(edges, counts, counts)], 0, 1, smeared=smear > 0)
    ours = template(EDGES, *np.array([[0], [0.02], [smear]]))
    exact = np.diff(stats.norm.cdf(EDGES, 0.52, np.hypot(0.04, smear)))
    # Smoothing may move a bin by less than the template's own statistical error.
    assert (np.abs(ours - exact) < np.sqrt(exact / 1e6) / 2 + 2e-5).all()


def test_the_steps_of_a_coarse_template_are_smeared():
    template = Template([Histogram(np.array([0.3, 0.42, 0.5]), *np.array([[1.0, 3], [1, 3]]))], 0, 1, True)

    def density(x):
        a, b, c = stats.norm.cdf(x - 0.02, [0.3, 0.42, 0.5], 0.03)
        return (a - b) / 0.12 / 4 + 3 * (b - c) / 0.08 / 4

    exact = [integrate.quad(density, *EDGES[i : i + 2])[0] for i in range(len(EDGES) - 1)]
    assert template(EDGES, *np.array([[0], [0.02], [0.03]])) == pytest.approx(exact, abs=1e-4)


def unbinned(events, fitted, constraint=None, **held):
    """Minuit's fit of the same model. Parameters are yields, then each point's mean, sigma and slope."""
    count, shared = len(events), [not it.per_point for it in fitted.parameters.values()]
    start = {
        f"{k}{i}": v[i]
        for k, v in (("s", fitted.events), ("b", fitted.backgrounds[:, 0]))
        for i in range(count)
    }
    for (name, it), is_shared in zip(fitted.parameters.items(), shared, strict=True):
        start |= {name: it.values[0]} if is_shared else {f"{name}{i}": it.values[i] for i in range(count)}

    def cost(values):
        named, total = dict(zip(start, values, strict=True)), 0
        for i, x in enumerate(events):
            s, b, mean, sigma, k = (
                named.get(it, named.get(f"{it}{i}")) for it in ("s", "b", "mean", "sigma", "slope")
            )
            density = s * stats.norm._pdf((x - mean) / sigma) / sigma + b * k * np.exp(k * x) / np.expm1(k)
            total += 2 * (s + b - np.log(np.maximum(density, 1e-300)).sum())
        return total + (((named["sigma"] - constraint[0]) / constraint[1]) ** 2 if constraint else 0)

    minuit = Minuit(cost, list(start.values()), name=list(start))
    minuit.errors = [
        1e-3 * fitted.parameters["sigma"].values[0] if it[:2] in ("me", "si") else 0.1 for it in start
    ]
    for name, value in held.items():
        minuit.fixto(name, value)
    minuit.tol = 0.002
    return minuit.migrad().hesse()


@pytest.mark.parametrize("kind", ["shared", "narrow", "per_point", "constrained"])
def test_yields_and_their_covariance(bench, kind):
    sigma = 4e-4 if kind == "narrow" else 0.04
    events = bench.draw(np.random.default_rng(1), [150, 60, 40], [300, 200, 400], sigma=sigma)
    parameters = {"mean": 0.5 + sigma, "sigma": 1.5 * sigma, "slope": -0.3}
    constraint = (0.045, 0.002) if kind == "constrained" else None
    if kind == "per_point":
        parameters |= {it: {"value": parameters[it], "per_point": True} for it in ("mean", "slope")}
    if constraint:
        parameters["sigma"] = {"value": 0.045, "constraint": 0.002}
    fitted = bench.fit(events, parameters=parameters)
    exact = unbinned(events, fitted, constraint)
    assert (fitted.events - exact.values[:3]) / fitted.events_error == pytest.approx(0, abs=0.02)
    covariance = np.diag(fitted.independent_error**2) + fitted.shifts @ fitted.shifts.T
    difference = covariance - np.array(exact.covariance)[:3, :3]
    assert difference / np.outer(fitted.events_error, fitted.events_error) == pytest.approx(0, abs=0.01)
    for name, it in fitted.parameters.items():
        key = f"{name}1" if it.per_point else name
        assert it.values[1] == pytest.approx(exact.values[key], abs=0.03 * it.errors[1])
        assert it.errors[1] == pytest.approx(exact.errors[key], rel=0.02)
    assert not bench.warnings


@pytest.mark.parametrize("strong", [40, 400])
def test_interval_significance_and_limit(bench, strong):
    events = bench.draw(np.random.default_rng(2), [8, strong], [60, 100])
    fitted = bench.fit(events)
    best, found = unbinned(events, fitted), fitted.intervals

    def rise(signal):
        return unbinned(events, fitted, s0=signal).fval - best.fval

    for distance in found.events_lower, found.events_upper:
        assert rise(fitted.events[0] + distance[0]) == pytest.approx(1, abs=0.03)
    assert found.significance[0] == pytest.approx(rise(0) ** 0.5, abs=0.02)
    grid = np.linspace(0, fitted.events[0] + 6 * fitted.events_error[0], 25)
    below = CubicSpline(grid, [np.exp(-rise(it) / 2) for it in grid]).antiderivative()
    assert below(found.events_limit[0]) / below(grid[-1]) == pytest.approx(0.9, abs=0.003)


def test_deviance_is_the_profile_with_the_shape_held(bench):
    events = bench.draw(np.random.default_rng(3), [5, 200], [60, 100])
    fitted = bench.fit(events)
    held = {name: it.values[0] for name, it in fitted.parameters.items()}
    lowest = unbinned(events, fitted, **held).fval
    for signal in -2.0, 0.0, 9.0, 40.0, 3000.0:
        at = np.array([signal, fitted.events[1]])
        value, slope, curvature = fitted.deviance(at)
        exact = unbinned(events, fitted, s0=signal, **held).fval - lowest
        assert value[0] == pytest.approx(exact, rel=0.01, abs=0.03)
        above, below = fitted.deviance(at + 1e-5), fitted.deviance(at - 1e-5)
        assert slope == pytest.approx((above[0] - below[0]) / 2e-5, abs=1e-5)
        assert curvature == pytest.approx((above[1] - below[1]) / 2e-5, abs=1e-5)


def test_deviance_with_shifts_stands_for_the_joint_fit(bench):
    pattern = np.array([0.05, 0.3, 1, 0.6, 0.1])
    events = bench.draw(np.random.default_rng(4), 90 * pattern, 250)
    fitted = cloudpickle.loads(cloudpickle.dumps(bench.fit(events)))
    free = unbinned(events, fitted).fval

    def joint(size):
        return unbinned(events, fitted, **{f"s{i}": size * it for i, it in enumerate(pattern)}).fval - free

    def ours(size):
        shifts = fitted.shifts_at(size * pattern)
        cost = lambda nu: fitted.deviance(size * pattern - shifts @ nu)[0].sum() + nu @ nu  # noqa: E731
        return optimize.minimize(cost, np.zeros(3)).fun

    sizes = np.array([80, 90, 100])
    (a, b, c), (d, e, f) = (np.polyfit(sizes - 90, [it(size) for size in sizes], 2) for it in (joint, ours))
    assert f == pytest.approx(c, abs=0.1)
    assert e / (2 * d) == pytest.approx(b / (2 * a), abs=0.05 / np.sqrt(a))
    assert d == pytest.approx(a, rel=0.05)


def test_many_points_enter_the_profile_to_second_order(bench, monkeypatch):
    from scanfit.spectra import profiles

    events = bench.draw(np.random.default_rng(6), [25, 9, 4, 4, 4], 15)
    exact = bench.fit(events).intervals.significance
    monkeypatch.setattr(profiles, "_MOST_MEMBERS", 3)
    assert bench.fit(events).intervals.significance == pytest.approx(exact, abs=0.05)

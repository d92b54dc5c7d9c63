"""Spectra from histograms, templates, expressions as arguments, and the messages for bad input."""

import boost_histogram as bh
import numpy as np
import pytest
import uproot
from scipy import stats

from scanfit.errors import InputError


def write(bench, **histograms):
    """Each is (edges, Σw) or (edges, Σw, Σw²)."""
    with uproot.recreate(bench.folder / "spectra.root") as file:
        for name, (edges, *sums) in histograms.items():
            if len(sums) == 1:
                file[name] = sums[0], edges
            else:
                histogram = bh.Histogram(bh.axis.Variable(edges), storage=bh.storage.Weight())
                histogram[...] = np.transpose(sums)
                file[name] = histogram


def exact(edges, signal, background):
    """The expected counts; `signal` and `background` are those between 0 and 1."""
    peak = np.diff(stats.norm.cdf(edges, 0.5, 0.2)) / np.diff(stats.norm.cdf([0, 1], 0.5, 0.2))
    return signal * peak + background * np.diff(np.exp(-edges)) / np.expm1(-1)


def test_coarse_uneven_bins_that_the_range_cuts_through(bench):
    first, second = np.array([-0.2, 0.15, 0.3, 0.45, 0.5, 0.7, 0.8, 1.3]), np.linspace(-0.5, 1, 13)
    counts = exact(first, 3e4, 5e4), exact(second, 1e4, 2e4)
    write(bench, m_1=(first, counts[0], counts[0]), m_2=(second, counts[1], counts[1]))
    fitted = bench.fit(
        [0, 0], histogram="spectra.root:m_{E}", parameters={"mean": 0.5, "sigma": 0.15, "slope": 0}
    )
    assert (fitted.events - [3e4, 1e4]) / fitted.events_error == pytest.approx(0, abs=0.01)
    view = fitted.views[0]
    assert view.edges == pytest.approx(first[1:-1])
    assert view.signal + view.background == pytest.approx(counts[0][1:-1], rel=1e-4)
    assert np.abs(view.pulls).max() < 0.01


def test_stored_histograms_give_the_same_yields(bench):
    random = np.random.default_rng(1)
    events = bench.draw(random, [200, 30], 300, mean=0.52, sigma=0.05)
    weights = [random.uniform(0.5, 2, len(it)) for it in events]
    templates = [random.normal(0.5, 0.04, 20000) for _ in events]
    signal = {"shape": "template", "shift": "shift", "smear": "smear"}
    keys = {"parameters": {"shift": 0, "smear": 0.01, "slope": 0}}
    direct = bench.fit(events, weights, templates, signal=signal | {"ntuple": "mc.root:events"}, **keys)
    stored = {
        f"{name}_{i + 1}": (bench.axes[key].edges, *(it[i, 1:-1] for it in bench.filled[key]))
        for name, key in (("data", "events"), ("mc", "events.spectrum.signal"))
        for i in range(2)
    }
    write(bench, **stored)
    signal["histogram"] = "spectra.root:mc_{E}"
    again = bench.fit(events, histogram="spectra.root:data_{E}", signal=signal, **keys)
    assert again.events == pytest.approx(direct.events, rel=1e-6)
    assert again.events_error == pytest.approx(direct.events_error, rel=1e-6)
    gaussian = bench.fit(events, weights)
    assert (direct.events - gaussian.events) / direct.events_error == pytest.approx(0, abs=0.15)
    view = direct.views[0]
    assert (view.data.sum(), (view.errors**2).sum()) == pytest.approx(
        (weights[0].sum(), (weights[0] ** 2).sum())
    )
    assert view.signal.sum() == pytest.approx(direct.events[0])
    assert not bench.warnings


@pytest.mark.parametrize("smear", [0, 0.01])
def test_a_template_of_the_resolution_is_moved_to_each_peak(bench, smear):
    random = np.random.default_rng(4)
    events = [it + 3 for it in bench.draw(random, [200, 300], 300, mean=[0.3, 0.7])]
    residuals = [random.normal(0, np.sqrt(0.04**2 - smear**2), 100000)] * 2
    keys = {"range": [3, 4], "parameters": {"mean": 2.91, "slope": 0}}
    signal = {"shape": "template", "ntuple": "mc.root:t", "variable": "m - m_true", "smear": smear}
    moved = bench.fit(events, None, residuals, signal=signal | {"shift": "mean + 0.4 * W"}, **keys)
    plain = bench.fit(events, signal={"shape": "gaussian", "mean": "mean + 0.4 * W", "sigma": 0.04}, **keys)
    assert (moved.events - plain.events) / plain.events_error == pytest.approx(0, abs=0.08)
    assert moved.events_error == pytest.approx(plain.events_error, rel=0.01)


def test_arguments_use_the_energy_and_columns_and_backgrounds_add_up(bench):
    random = np.random.default_rng(2)
    events = bench.draw(random, [2000, 3000], 3000, mean=[0.4, 0.5], sigma=[0.02, 0.04])
    events = [np.append(it, random.normal(0.8, 0.03, 700)) for it in events]
    fitted = bench.fit(
        events,
        signal={"shape": "gaussian", "mean": "mean + 0.1 * W", "sigma": 'sigma * (tag == "p1" ? 2 : 1)'},
        background=[
            {"shape": "formula", "formula": "exp(slope * x / pi) * E"},
            {"shape": "gaussian", "mean": 0.8, "sigma": 0.03},
        ],
        parameters={"mean": 0.31, "sigma": 0.03, "slope": 0},
    )
    for name, truth in {"mean": 0.3, "sigma": 0.02, "slope": -np.pi}.items():
        assert fitted.parameters[name].values[0] == pytest.approx(
            truth, abs=3 * fitted.parameters[name].errors[0]
        )
    assert fitted.backgrounds[:, 1] == pytest.approx(700, abs=70)
    assert not bench.warnings


def test_a_parameter_at_its_limit_is_as_if_fixed_there(bench):
    events = bench.draw(np.random.default_rng(3), [300, 100], 200)
    limited = bench.fit(events, parameters={"mean": 0.5, "slope": 0, "sigma": {"value": 0.06, "min": 0.045}})
    assert bench.warnings == [
        "events.spectrum: sigma is at its limit, 0.045, so it adds nothing to the errors."
    ]
    fixed = bench.fit(events, parameters={"mean": 0.5, "slope": 0, "sigma": {"value": 0.045, "fixed": True}})
    assert limited.events == pytest.approx(fixed.events, abs=0.15)
    assert limited.events_error == pytest.approx(fixed.events_error, rel=0.002)


GAUSSIAN = {"shape": "gaussian", "mean": "mean", "sigma": "sigma"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"range": [1, 0]}, "range: its low end"),
        ({"range": 3}, "range: must be two numbers"),
        ({"range": [3000, 3200]}, "signal.mean: at W = 1 (row 1) it is 0.49, far outside"),
        ({"variable": None}, "give either variable"),
        ({"variable": "m +"}, "events.spectrum.variable: "),
        ({"quantity": {}}, "it needs events.ntuple"),
        ({"histogram": "spectra.root:m_{E}", "quantity": {"cut": "a"}}, "events.cut: it has no use"),
        ({"histogram": "m"}, "must be 'file.root:histogram'"),
        ({"histogram": "spectra.root:m_1"}, "would serve several points"),
        ({"histogram": "spectra.root:m_{E}", "range": [0, 2]}, "m_1: its axis, 0 to 1, does not cover"),
        ({"histogram": "spectra.root:m_{E}", "range": [0.41, 0.49]}, "none of its bins lies wholly"),
        ({"histogram": "spectra.root:m_{E}", "range": [0.4, 0.5]}, "too few for 2 yields"),
        ({"histogram": "spectra.root:bad_{E}"}, "bad_1: bin 1 has a content, but an error of 0"),
        ({"signal": {"shape": "gauss"}}, "did you mean 'gaussian'"),
        ({"signal": GAUSSIAN | {"n": 2}}, "signal.n: the shape 'gaussian' has no such key"),
        ({"signal": GAUSSIAN | {"shape": "voigtian"}}, "signal.width: the shape 'voigtian' needs"),
        ({"signal": GAUSSIAN | {"shape": "crystal-ball", "alpha": 1, "n": 2, "n_high": 3}}, "alpha_high"),
        ({"signal": GAUSSIAN | {"sigma": "sigm"}}, "signal.sigma: 'sigm' is neither"),
        ({"signal": GAUSSIAN | {"sigma": "sigma * (2 - W)"}}, "no value at W = 2 (row 2), with the starting"),
        ({"signal": {"shape": "template"}}, "needs either ntuple or histogram"),
        ({"signal": {"shape": "template", "ntuple": "mc.root:t"}}, "the template has no events"),
        ({"background": {"shape": "chebyshev", "coefficients": [1.5]}}, "negative in part of the range"),
        ({"background": {"shape": "formula", "formula": "0 * x"}}, "it is 0 in the whole range"),
        ({"background": GAUSSIAN}, "at W = 1 (row 1): the fit cannot tell the signal from the background"),
        ({"parameters": {"W": 1}}, "parameters.W: W is the energy"),
        ({"parameters": {"mean": {"value": 1, "max": 0}}}, "parameters.mean: the value 1 is outside"),
    ],
)
def test_bad_input(bench, keys, message):
    edges, ones = np.linspace(0, 1, 11), np.ones(10)
    if "histogram" in keys:
        write(bench, m_1=(edges, ones), m_2=(edges, ones), bad_1=(edges, ones, 0 * ones))
    with pytest.raises(InputError) as caught:
        bench.fit(bench.draw(np.random.default_rng(1), [50, 50], 50), templates=[[], []], **keys)
    assert message in str(caught.value)


def test_shapes_with_no_parameters(bench):
    events = bench.draw(np.random.default_rng(3), [40, 5], 100)
    background = {"shape": "exponential", "slope": -1}
    plain, fixed = (
        bench.fit(
            events,
            signal={"shape": "gaussian", "mean": mean, "sigma": 0.04},
            background=background,
            parameters=given,
        )
        for mean, given in ((0.5, {}), ("mean", {"mean": {"value": 0.5, "fixed": True}}))
    )
    assert plain.intervals.events_limit == pytest.approx(fixed.intervals.events_limit)
    assert plain.deviance(plain.events + 5)[0] == pytest.approx(fixed.deviance(plain.events + 5)[0])
    assert plain.shifts_at(plain.events).shape == (2, 0)

"""A whole analysis whose yields come from mass fits, against one unbinned fit written out here."""

import numpy as np
import pytest
import uproot
from analyses import changed, errors_of, values_of
from iminuit import Minuit
from numpy.testing import assert_allclose
from scipy import stats

import scanfit

W = np.linspace(4.1, 4.3, 6)


def expected_signal(mass, height):
    return 0.5 * 10 * height / (1 + ((W - mass) / 0.03) ** 2)


def simulate(folder, seed=0, height=12.0, background=40):
    random = np.random.default_rng(seed)
    masses = [
        np.concatenate(
            [
                random.normal(3.1, 0.01, random.poisson(it)),
                random.uniform(3.0, 3.2, random.poisson(background)),
            ]
        )
        for it in expected_signal(4.21, height)
    ]
    point = np.repeat(np.arange(6.0), list(map(len, masses)))
    with uproot.recreate(folder / "data.root") as file:
        file.mktree("data", {"m": "f8", "n": "f8"}).extend({"m": np.concatenate(masses), "n": point})
        file.mktree("mc", {"m": "f8"}).extend({"m": random.normal(3.1, 0.008, 20_000)})
    spectrum = {
        "variable": "m",
        "range": [3.0, 3.2],
        "signal": {"shape": "gaussian", "mean": "mean", "sigma": "sigma"},
        "background": {"shape": "chebyshev", "coefficients": [0]},
        "parameters": {"mean": 3.1, "sigma": 0.012},
    }
    channel = {
        "events": {"ntuple": "data.root:data", "cut": "n == number", "spectrum": spectrum},
        "efficiency": 0.5,
        "model": {"formula": "height / (1 + ((W - mass) / 0.03)**2)"},
    }
    settings = {
        "units": {"energy": "GeV", "cross_section": "pb"},
        "scans": {"s": {"table": {"E": W, "number": np.arange(6)}, "energy": "E", "luminosity": 10}},
        "channels": {"c": channel},
        "parameters": {"mass": 4.2, "height": height},
    }
    return settings, masses


def unbinned(masses, signals, start):
    """`signals` gives the six yields from the first parameters. Then come the mean, sigma and backgrounds."""

    def cost(x):
        yields, (mean, sigma), backgrounds = signals(x[:-8]), x[-8:-6], x[-6:]
        densities = [
            s * stats.norm.pdf(m, mean, sigma) + b / 0.2
            for m, s, b in zip(masses, yields, backgrounds, strict=True)
        ]
        return 2 * (
            yields.sum() + backgrounds.sum() - sum(np.log(np.maximum(it, 1e-300)).sum() for it in densities)
        )

    minuit = Minuit(cost, [*start, 3.1, 0.01, *[40] * 6])
    minuit.errors = [*(1e-3 * np.abs(start)), 1e-3, 1e-3, *[5] * 6]
    minuit.tol = 1e-3
    return minuit.migrad().hesse()


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectra")
    settings, masses = simulate(folder)
    return (
        scanfit.Analysis(settings, folder=folder),
        masses,
        unbinned(masses, np.array, expected_signal(4.21, 12)),
    )


def test_the_yields_and_their_covariance_reach_the_chi2(scan):
    analysis, masses, free = scan
    result = analysis.fit()
    channel, errors = result.channels["c"], np.array(free.errors[:6])
    assert np.abs((channel.events - free.values[:6]) / errors).max() < 0.01
    assert_allclose(channel.events_error, errors, rtol=0.01)
    assert_allclose(
        25 * result.data_covariance() / np.outer(errors, errors),
        np.array(free.covariance.correlation())[:6, :6],
        atol=0.01,
    )
    assert_allclose(5 * channel.cross_section, channel.events)
    assert_allclose(5 * channel.error_down, -channel.events_lower, rtol=1e-9)
    assert_allclose(5 * channel.error_up, channel.events_upper, rtol=1e-9)
    assert_allclose(5 * channel.cross_section_limit, channel.events_limit)
    assert result.sources == {"c.events": "statistical", "c.spectrum": "statistical"}
    assert result.budget["height"]["c.spectrum"] > 0.1 * result.parameters["height"].error

    spectra = result.spectra["c"]
    assert spectra.variable == "m"
    assert_allclose(spectra.parameters["sigma"].values, free.values[7], atol=0.03 * free.errors[7])
    assert_allclose(spectra.parameters["sigma"].errors, free.errors[7], rtol=0.01)
    for point, events, signal in zip(spectra.points, masses, channel.events, strict=True):
        assert_allclose(point.data, np.histogram(events, [*point.low, point.high[-1]])[0])
        assert_allclose(
            [point.signal.sum(), point.background.sum()], [signal, len(events) - signal], atol=0.01
        )


def test_the_likelihood_is_one_fit_of_all_spectra(scan):
    analysis, masses, free = scan
    result, joint = (
        analysis.fit(method="likelihood"),
        unbinned(masses, lambda x: expected_signal(*x), [4.21, 12]),
    )
    assert result.chi2 == pytest.approx(joint.fval - free.fval, abs=0.1)
    assert np.abs((values_of(result) - joint.values[:2]) / errors_of(result)).max() < 0.05
    assert_allclose(errors_of(result), joint.errors[:2], rtol=0.02)


def test_every_method_and_the_comparison_work(scan):
    results = scan[0].compare().results
    for result in results.values():
        assert result.valid
        assert np.abs((values_of(result) - values_of(results["likelihood"])) / errors_of(result)).max() < 0.5


def test_toys_redraw_the_spectra(tmp_path):
    settings, _ = simulate(tmp_path, seed=2, height=3, background=5)
    toys = scanfit.Analysis(settings, folder=tmp_path).toys(40, seed=1, method="likelihood")
    assert toys.failed <= 2
    assert abs(toys.parameters["height"].pull_mean) < 0.5
    assert 0.7 < toys.parameters["height"].pull_width < 1.35


def test_workers_and_a_reduction_give_the_same_fit_with_a_template(tmp_path):
    settings, _ = simulate(tmp_path)
    template = {"shape": "template", "ntuple": "data.root:mc", "shift": "mean - 3.1", "smear": "sigma"}
    changes = {"channels.c.events.spectrum.signal": template, "scans.s.select": "number != 1"}
    changed(settings, changes | {"channels.c.events.spectrum.parameters.sigma": 0.005})
    settings["variations"] = {
        "range": {"set": changed({}, {"channels.c.events.spectrum.range": [3.02, 3.18]})}
    }
    analysis = scanfit.Analysis(settings, folder=tmp_path)
    found = analysis.vary(method="likelihood")
    shared = scanfit.Analysis(settings, folder=tmp_path, workers=2).fit(method="likelihood")
    assert shared.chi2 == found.nominal.chi2
    reduced = analysis.reduce(tmp_path / "reduced")
    (tmp_path / "data.root").unlink()
    again = scanfit.load(reduced).vary(method="likelihood")
    assert again.nominal.chi2 == pytest.approx(found.nominal.chi2, abs=1e-3)
    assert again.total == pytest.approx(found.total, rel=1e-2)


def test_a_variation_whose_mass_fit_fails_leaves_the_total_incomplete(tmp_path):
    settings, _ = simulate(tmp_path)
    flat = {"shape": "chebyshev", "coefficients": [0]}
    settings["variations"] = {"flat": {"set": changed({}, {"channels.c.events.spectrum.signal": flat})}}
    found = scanfit.Analysis(settings, folder=tmp_path).vary()
    assert not found.complete
    assert "channels.c.events.spectrum at W = 4.1" in found.variations["flat"].failure


def test_a_spectrum_with_crossfeed_and_fewer_points(tmp_path):
    settings, _ = simulate(tmp_path)
    other = {"events": np.full(6, 100), "model": {"formula": "k"}}
    changes = {"channels.other": other, "parameters.k": 10, "channels.c.crossfeed.other": 0.02}
    plain = scanfit.Analysis(settings, folder=tmp_path).check().channels["c"].events
    analysis = scanfit.Analysis(
        changed(settings, changes | {"channels.c.select": "number > 0"}), folder=tmp_path
    )
    for method in "chi2", "chi2-predicted", "likelihood":
        result = analysis.fit(method=method)
        assert result.valid
        assert_allclose(result.channels["c"].events, plain[1:] - 2)
        assert len(result.spectra["c"].points) == 5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"events.cut": "m > 0"}, "events: the same events would be fitted at several points"),
        ({"events.error": 1}, "events.error: this cannot go with spectrum"),
        (
            {"background": {"value": [1] * 6, "scale": 1}},
            "background.scale: a sideband goes with plain counts",
        ),
    ],
)
def test_what_cannot_go_with_a_spectrum(tmp_path, changes, words):
    settings = changed(simulate(tmp_path)[0], {f"channels.c.{key}": value for key, value in changes.items()})
    with pytest.raises(scanfit.InputError, match=f"channels.c.{words}"):
        scanfit.Analysis(settings, folder=tmp_path)

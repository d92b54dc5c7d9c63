"""Efficiency curves from Monte Carlo events, against the truth and against reweighting."""

import numpy as np
import pytest
from efficiency import radiative_samples as mc
from efficiency.radiative_samples import ENERGIES, FROM_TREES, TRUTH, errors_of, settings, values_of

import scanfit
from scanfit.models.efficiency.curves import Piecewise
from scanfit.models.efficiency.smoothing import Sample, Smoothed

TRUE_VALUES = np.array(list(TRUTH.values()))


@pytest.fixture(scope="module")
def trees():
    return mc.generate(np.random.default_rng(1), 40000)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, trees):
    folder = tmp_path_factory.mktemp("sample")
    mc.write(folder / "mc.root", trees)
    return folder


@pytest.fixture(scope="module")
def analysis(folder):
    return scanfit.Analysis(settings(FROM_TREES), folder=folder)


@pytest.fixture(scope="module")
def result(analysis):
    return analysis.fit()


def analysis_of(trees, folder, efficiency=FROM_TREES, events=None):
    mc.write(folder / "mc.root", trees)
    return scanfit.Analysis(settings(efficiency, events), folder=folder)


def sample_error(result):
    """Of the efficiency."""
    channel = result.channels["a"]
    return channel.uncertainties["a.efficiency"].error / channel.cross_section * channel.efficiency


def reweighted(trees, values):
    """The efficiency and its error, for events that were made with a flat line shape."""
    found = []
    for tree in trees:
        weight = mc.born(tree["m_true"], *values)
        efficiency = weight @ tree["passed"] / weight.sum()
        found.append((efficiency, np.linalg.norm(weight * (tree["passed"] - efficiency)) / weight.sum()))
    return np.transpose(found)


def test_one_fit_finds_what_reweighting_finds_in_the_end(trees, result):
    values, first = np.array([0.0, 4.2, 0.1, 1.0]), None
    for _ in range(30):
        efficiency, error = reweighted(trees, values)
        iterated = scanfit.Analysis(settings({"value": efficiency, "error": error})).fit()
        first, before, values = first or iterated, values, values_of(iterated)
        if np.allclose(values, before, rtol=1e-5):
            break
    assert result.warnings == ()
    assert np.abs((values_of(first) - TRUE_VALUES) / errors_of(first)).max() > 5
    # The two differ by the noise that the curve smooths away, which is a part of the sample's error.
    assert np.abs((values_of(result) - values) / errors_of(result)).max() < 0.2
    assert np.abs((result.channels["a"].efficiency - efficiency) / error).max() < 0.7
    # Reweighting has a further error, from where its events happen to lie in x.
    binomial = []
    for energy, tree in zip(ENERGIES, trees, strict=True):
        weight, chance = (
            mc.born(tree["m_true"], *values),
            mc.chance(1 - (tree["m_true"] / energy) ** 2, energy),
        )
        binomial.append(np.sqrt(weight**2 @ (chance * (1 - chance))) / weight.sum())
    assert sample_error(result) == pytest.approx(binomial, rel=0.07)


def test_samples_of_very_different_line_shapes_agree(result, tmp_path):
    def peaked(energy):
        return mc.born(energy, 30, 4.05, 0.04, 1)

    other = analysis_of(mc.generate(np.random.default_rng(2), 40000, peaked), tmp_path).fit()
    from_samples = [[it.budget[name]["a.efficiency"] for name in TRUTH] for it in (result, other)]
    assert np.abs((values_of(other) - values_of(result)) / np.hypot(*from_samples)).max() < 3
    assert np.abs((values_of(other) - TRUE_VALUES) / errors_of(other)).max() < 2.5


def test_pulls_are_sound_in_toys_that_redraw_the_sample(tmp_path):
    random, expected, pulls = np.random.default_rng(3), mc.expected_events(), []
    efficiency = FROM_TREES | {
        "ntuple": "mc.root:t0",
        "cut": "passed && run == n",
        "generated": {"cut": "run == n"},
    }
    for _ in range(20):
        trees = [mc.joined(mc.generate(random, 3000))]
        toy = analysis_of(trees, tmp_path, efficiency, random.poisson(expected)).fit()
        pulls.append((values_of(toy) - TRUE_VALUES) / errors_of(toy))
    assert np.abs(np.mean(pulls, axis=0)).max() < 3 / np.sqrt(len(pulls))
    assert np.std(pulls) == pytest.approx(1, abs=0.25)


def step(x, energy):
    return np.where(x < 0.093, 0.6, 0.0)


@pytest.mark.parametrize(
    ("curve", "events", "negative"), [(mc.chance, 1500, 0), (mc.chance, 20000, 0.2), (step, 20000, 0)]
)
def test_the_error_of_a_smoothed_sample_is_its_scatter(curve, events, negative):
    """With few events, with negative weights, and with a sharp edge just behind the returning peak."""
    random, energy, edges = np.random.default_rng(4), 4.42, np.linspace(0, 1, 1001) ** 2
    x, weights = mc.radiation(energy, steps=40000)
    model = weights * mc.true_born(energy * np.sqrt(1 - x))
    x_of_model, model = x.reshape(-1, 20).mean(axis=1), model.reshape(-1, 20).sum(axis=1)
    truth, pulls = model @ curve(x_of_model, energy), []
    for _ in range(60):
        drawn = np.interp(random.uniform(0, weights.sum(), events), np.cumsum(weights), x)
        weight = np.where(random.uniform(size=events) < negative, -1, 1) * random.uniform(1, 3, events) / 1e3
        passed = random.uniform(size=events) < curve(drawn, energy)
        sums = [
            np.histogram(drawn, edges, weights=it)[0] for w in (weight * passed, weight) for it in (w, w**2)
        ]
        estimate = Smoothed(Sample(edges[:-1], edges[1:], *sums))
        found = model @ Piecewise([estimate.pieces], logistic=True).at(x_of_model, np.zeros(1, dtype=int))
        pulls.append((found - truth) / np.linalg.norm(estimate.shifts(x_of_model, model)))
    assert abs(np.mean(pulls)) < 0.4
    assert np.std(pulls) == pytest.approx(1, abs=0.2)


def test_every_layout_of_the_trees_gives_the_same(trees, result, tmp_path):
    joined = mc.joined(trees)
    joined["w"] = np.full(len(joined["run"]), 0.37)
    selected = {name: values[joined["passed"] == 1] for name, values in joined.items()}
    truth = {"mev": 1000 * joined["m_true"], "run": joined["run"]}
    mc.write(tmp_path / "mc.root", {"all": joined, "selected": selected, "truth": truth})
    one_tree = {"ntuple": "mc.root:tall", "cut": "passed && run == n", "weight": "w"}
    one_tree["generated"] = {"cut": "run == n"}
    two_trees = {"ntuple": "mc.root:tselected", "cut": "run == n"}
    two_trees["generated"] = {"ntuple": "mc.root:ttruth", "cut": "run == n"}
    plain = scanfit.Analysis(settings(two_trees), folder=tmp_path).check().channels["a"].efficiency
    assert plain == pytest.approx([tree["passed"].mean() for tree in trees], rel=1e-12)
    two_trees["generated"]["true_energy"] = "mev / 1000"
    for layout in one_tree, two_trees:
        found = scanfit.Analysis(settings({**layout, "true_energy": "m_true"}), folder=tmp_path).fit()
        assert found.warnings == ()
        assert values_of(found) == pytest.approx(values_of(result), rel=1e-6)
        assert errors_of(found) == pytest.approx(errors_of(result), rel=1e-3)


def test_a_generator_with_a_beam_spread_and_no_soft_photons(trees, result, tmp_path):
    random, changed = np.random.default_rng(5), []
    for energy, tree in zip(ENERGIES, trees, strict=True):
        true = np.where(tree["m_true"] > 0.9995 * energy, energy, tree["m_true"])
        blurred = true + random.normal(0, 0.0015, len(true)) * (energy > 4.21)
        changed.append({**tree, "m_true": blurred.astype(np.float32)})
    found = analysis_of(changed, tmp_path).fit()
    assert found.warnings == ()
    moved = found.channels["a"].efficiency - result.channels["a"].efficiency
    assert np.abs(moved / sample_error(result)).max() < 0.5


def test_the_reduced_analysis_and_workers_give_the_same(analysis, folder, result, tmp_path):
    reduced = scanfit.load(analysis.reduce(tmp_path / "reduced")).fit()
    in_parallel = scanfit.Analysis(settings(FROM_TREES), folder=folder, workers=2).fit()
    assert values_of(reduced) == pytest.approx(values_of(result), rel=1e-8)
    assert errors_of(reduced) == pytest.approx(errors_of(result), rel=1e-5)
    assert reduced.provenance.fingerprint == result.provenance.fingerprint
    assert in_parallel.chi2 == result.chi2


def test_the_fit_does_not_depend_on_the_starting_line_shape(folder, result):
    given = settings(FROM_TREES) | {"parameters": {"height": 10, "mass": 4.25, "width": 0.2, "level": 20}}
    given["systematics"] = {"tracking": {"relative": {"a": {"efficiency": 0.03}}, "correlation": "full"}}
    other = scanfit.Analysis(given, folder=folder).fit()
    channel = other.channels["a"]
    assert channel.uncertainties["tracking"].error == pytest.approx(0.03 * channel.cross_section, rel=1e-9)
    assert sample_error(other) == pytest.approx(sample_error(result), rel=0.01)
    assert np.abs((values_of(other) - values_of(result)) / errors_of(result)).max() < 0.1


def test_studies_have_the_errors_of_the_best_fit(analysis, result):
    compared = analysis.compare().results
    for other in (*compared.values(), analysis.solutions(starts=3).solutions[0]):
        assert np.abs((values_of(other) - values_of(result)) / errors_of(result)).max() < 0.05
        assert errors_of(other) == pytest.approx(errors_of(result), rel=0.03)
    assert analysis.cost()(values_of(result)) == pytest.approx(result.chi2, rel=1e-6)
    mass = result.parameters["mass"]
    profile = analysis.profile("mass", values=[mass.value, mass.value + mass.error])
    assert profile.delta_chi2.max() == pytest.approx(1, abs=0.05)
    toys = analysis.toys(40, seed=1)
    assert toys.valid.all()
    assert np.std([(toys.values[it] - toys.truth[it]) / toys.errors[it] for it in TRUTH]) == pytest.approx(
        1, abs=0.2
    )


def test_the_stored_curves_are_the_true_ones(result):
    for energy, curve in zip(ENERGIES, result.efficiency_curves["a"], strict=True):
        assert curve.radiated_energy[[0, -1]] == pytest.approx([0, (energy - mc.THRESHOLD**2 / energy) / 2])
        bins = curve.bins
        true = mc.chance(2 * bins.radiated_energy / energy, energy)
        smoothed = np.interp(bins.radiated_energy, curve.radiated_energy, curve.efficiency)
        well_filled = true > 0.1
        assert well_filled.sum() > 5
        for other in true, smoothed:
            assert (np.abs(bins.efficiency - other) < 4 * bins.error)[well_filled].all()


@pytest.mark.parametrize(
    ("generator", "words"),
    [
        ({"threshold": 4.05}, "no generated events (the events end at x = "),
        ({"shape": lambda energy: 1.0 * (np.abs(energy - 4.0) > 0.05)}, "no generated events (between x = "),
        ({"threshold": 3.0}, "the generator's range and the model's cut disagree"),
    ],
)
def test_a_sample_that_does_not_cover_the_model_is_pointed_out(generator, words, tmp_path):
    analysis = analysis_of(mc.generate(np.random.default_rng(6), 5000, **generator), tmp_path)
    for outcome in analysis.check(), analysis.fit():
        assert [it for it in outcome.warnings if it.startswith("channels.a.efficiency") and words in it]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"true_energy": "1000 * m_true"}, "true_energy: at W = 4.1, it reaches 4100, which is well above"),
        ({"true_energy": "m_true / 1000"}, "true_energy: .* analysis' unit"),
        ({"true_energy": "m_true / 2"}, "both beams"),
        ({"true_energy": "m_tru"}, "true_energy: .*m_tru"),
        ({"true_energy": "m_true < 3.9 ? -1 : m_true"}, "cannot be negative"),
        ({"ntuple": "mc.root:t7"}, "each point must read its own events"),
        ({"cut": "passed > 1"}, "no event is selected"),
        ({"generated": 40000}, "generated: with true_energy, a number of events is not enough"),
        ({"generated": {"cut": "Entry$ < 9000"}}, "more events are selected"),
        ({"generated": {"cut": "0"}}, "no generated events"),
        ({"generated": {"ntupel": "x"}}, "generated.ntupel: unknown key"),
        ({"error": 0.01}, "error: this cannot go with true_energy"),
        ({"axis": "x"}, "axis: this goes with curve"),
    ],
)
def test_mistakes_are_refused(folder, change, words):
    with pytest.raises(scanfit.InputError, match=words):
        scanfit.Analysis(settings(FROM_TREES | change), folder=folder)


def test_a_channel_without_radiation_is_refused(folder):
    with pytest.raises(scanfit.InputError, match=r"efficiency.true_energy: .* has no isr"):
        scanfit.Analysis(settings(FROM_TREES, model={"formula": mc.FORMULA}), folder=folder)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"weight": 0.01, "generated": {"ntuple": "mc.root:t{n:d}"}}, "the generated ones have none"),
        ({"true_energy": "1.01 * m_true"}, "more than a beam spread above W"),
        ({"ntuple": "mc.root:t0"}, "points of different energies read the same sample"),
        ({"ntuple": "mc.root:t0", "cut": "passed && n >= 0"}, "give generated a cut too"),
    ],
)
def test_likely_slips_are_pointed_out(folder, change, words):
    warnings = scanfit.Analysis(settings(FROM_TREES | change), folder=folder).warnings
    assert [it for it in warnings if words in it]

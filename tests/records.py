"""Made-up records for the tests of storage and reporting, built without a fitter."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scanfit.results.check import Check
from scanfit.results.fit import Estimate, Provenance, Result
from scanfit.results.points import ChannelResult, Curve, Nuisance, Observable, ScanResult
from scanfit.results.radiation import BornShape, EfficiencyBins, EfficiencyCurve
from scanfit.results.spectra import PointSpectrum, ShapeParameter, Spectra
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Toys
from scanfit.results.variations import Variation, Variations
from scanfit.uncertainty import Uncertainty
from scanfit.units import Units

ENERGIES = (3097.0, 3050.0, 3090.0, 3095.5, 3096.3, 3097.0, 3098.1, 3099.4, 3105.0, 3120.0)
HOSTILE = '<script>alert(1)</script> [bold]x[/bold] $ 50% & #1_{ \\end{document}; a:b "é" \x1b[31m'


def peak(energy):
    return 900 * np.exp(-0.5 * (energy - 3096.9) ** 2)


def channel(energies=ENERGIES, *, seed=0, label=None):
    energy = np.array(energies, dtype=float)
    count = len(energy)
    model = peak(energy) + 2
    statistical = 0.1 * np.sqrt(model)
    pull = np.random.default_rng(seed).normal(size=count)
    measured = model + statistical * pull
    alone = np.zeros((count, 0))
    uncertainties = {
        f"events_{seed}": Uncertainty(statistical, alone),
        "luminosity": Uncertainty(0.004 * measured, 0.01 * measured[:, None]),
    }
    error = np.hypot(*(part.error for part in uncertainties.values()))
    correction = np.linspace(0.8, 1.3, count)
    return ChannelResult(
        scan="scan",
        rows=np.arange(count),
        energy=energy,
        energy_error=np.full(count, 0.05),
        cross_section=measured,
        error=error,
        model=model,
        slope=-(energy - 3096.9) * peak(energy),
        pull=pull,
        uncertainties=uncertainties,
        energy_uncertainties={"beam": Uncertainty(np.full(count, 0.04), np.full((count, 1), 0.03))},
        correction=correction,
        born_cross_section=measured / correction,
        born_error=error / correction,
        label=label,
    )


def result(names=("ee", "mumu"), energies=ENERGIES, **changes):
    labels = {"mumu": r"$\mu^+\mu^-$"}
    channels = {name: channel(energies, seed=i, label=labels.get(name)) for i, name in enumerate(names)}
    grid = np.linspace(min(energies) - 1, max(energies) + 1, 400)
    components = {"peak": peak(grid), "continuum": np.full(400, 2.0)}
    energy = np.array(energies, dtype=float)
    ones = np.ones(len(energy))
    made = Result(
        title="A made-up scan",
        units=Units("MeV", "nb"),
        method="chi2",
        valid=True,
        chi2=15.069,
        ndf=17,
        p_value=0.59,
        warnings=("A first warning.",),
        parameters={
            "mass": Estimate(3096.90123, 0.0312, lower=-0.030, upper=0.033),
            "width": Estimate(0.0926, 0.0, fixed=True),
            "width_ee": Estimate(5.5312e-6, 1.234e-7, label=r"$\Gamma_{ee}$"),
            "floor": Estimate(0.0, 0.5, at_limit=True),
        },
        derived={"ratio": Estimate(0.05973, 0.00133)},
        covariance=np.array([[0.0312**2, 1e-9, 0], [1e-9, 1.234e-7**2, -2e-8], [0, -2e-8, 0.25]]),
        budget={
            "mass": {"events_0": 0.008, "luminosity": 0.002, "beam": 0.0301},
            "width_ee": {"events_0": 3e-8, "luminosity": 1.1e-7, "beam": 4.7e-8},
            "ratio": {"events_0": 0.0003, "luminosity": 0.0012, "beam": 0.0005},
        },
        sources={f"events_{i}": "statistical" for i in range(len(names))}
        | {"luminosity": "systematic", "beam": "systematic"},
        channels=channels,
        curves={name: Curve(grid, peak(grid) + 2, 0.02 * peak(grid) + 0.1, components) for name in names},
        scans={
            "scan": ScanResult(
                np.arange(len(energy)),
                energy,
                0.05 * ones,
                0.03 * np.sin(energy),
                9 * ones,
                0.1 * ones,
                0 * ones,
            )
        },
        nuisances={"beam": Nuisance(np.array([0.4]), {"scan": 1.5 * np.sin(energy)})},
        provenance=Provenance("analysis.toml", 'title = "x"\n', {"a.csv": "00ff"}, {"scanfit": "0"}, "abc"),
    )
    return replace(made, **changes)


def two_scans():
    """One process in two scans, a form factor, Born terms, shares of the χ² and an approximate budget."""
    good = result(("early", "late", "pion"), approximate_budgets=("width_ee",))
    early, late, pion = good.channels.values()
    grid = good.curves["early"].energy
    return replace(
        good,
        channels={
            "early": replace(early, label=r"$\mu^+\mu^-$", chi2=9.0),
            "late": replace(late, label=r"$\mu^+\mu^-$", scan="2018", energy=late.energy + 0.2, chi2=-0.5),
            "pion": replace(pion, observable=Observable(r"$|F_\pi|^2$", ""), chi2=4.0),
        },
        curves={name: replace(curve, born=1.2 * peak(grid) + 2) for name, curve in good.curves.items()},
    )


def spectrum(signal, seed):
    edges = np.linspace(3.45, 3.6, 16)
    shape = np.exp(-0.5 * ((edges[:-1] - 3.52) / 0.01) ** 2)
    peak, flat = signal * shape / shape.sum(), np.full(15, 4.0)
    data = 1.0 * np.random.default_rng(seed).poisson(np.maximum(peak + flat, 0))
    pull = (data - peak - flat) / np.sqrt(np.abs(peak + flat))
    return PointSpectrum(edges[:-1], edges[1:], data, np.sqrt(data), peak, flat, pull, 11.0 + seed, 12.5, 0.5)


def efficiency_curve(height, *, binned):
    energy = np.linspace(0, 200, 9)
    efficiency = height * np.exp(-energy / 60)
    return EfficiencyCurve(
        energy, efficiency, EfficiencyBins(energy, efficiency, 0.1 * efficiency) if binned else None
    )


def from_events(energies=ENERGIES):
    """A channel with all that events can give: L ε f = 9 × 0.4 × 0.5 = 1.8, and a vacuum factor of 1.25.

    Its own error is 0.8 times the symmetric one downwards, and 1.3 times upwards. The third point has a
    significance just below 3, and the first an infinite one.
    """
    good = result(("ee",), energies)
    points, count = good.channels["ee"], len(energies)
    own, luminosity = points.uncertainties.values()
    ones, limit = np.ones(count), points.cross_section + 1.28 * points.error
    events, events_error = 1.8 * points.cross_section, 1.8 * own.error
    points = replace(
        points,
        uncertainties={"ee.events": own, "luminosity": luminosity},
        error_down=np.hypot(0.8 * own.error, luminosity.error),
        error_up=np.hypot(1.3 * own.error, luminosity.error),
        efficiency=0.4 * ones,
        factor=0.5 * ones,
        events=events,
        events_error=events_error,
        events_lower=-0.8 * events_error,
        events_upper=1.3 * events_error,
        significance=np.array([math.inf, 3.0, 2.96, *8 * ones[3:]]),
        events_limit=events + 1.28 * events_error,
        cross_section_limit=limit,
        born_limit=limit / points.correction,
        efficiency_correction_error=0.003 * 0.4 * points.correction,
        vacuum_factor=1.25 * ones,
        bare_cross_section=points.born_cross_section / 1.25,
        bare_error=points.born_error / 1.25,
        bare_limit=limit / points.correction / 1.25,
    )
    shapes = {
        "mean": ShapeParameter(3.52 * ones, 0.001 * ones, per_point=False),
        "slope": ShapeParameter(np.linspace(-1, 1, count), 0.2 * ones, per_point=True),
    }
    grid = np.linspace(2900, 3125, 50)
    return replace(
        good,
        channels={"ee": points},
        sources={**good.sources, "ee.events": "statistical"},
        spectra={"ee": Spectra("m", shapes, tuple(map(spectrum, events, range(count))))},
        efficiency_curves={
            "ee": tuple(efficiency_curve(0.5 + i / 1000, binned=i != 1) for i in range(count))
        },
        born_shapes={"ee": BornShape(grid, peak(grid) + 2)},
    )


def failed_result():
    """Whatever a fit can leave undefined is undefined."""
    good = result()

    def blank(array):
        return np.full_like(array, math.nan)

    return replace(
        good,
        valid=False,
        chi2=math.inf,
        ndf=0,
        p_value=math.nan,
        parameters={
            name: replace(estimate, error=math.nan, lower=math.nan, upper=math.nan)
            for name, estimate in good.parameters.items()
        },
        derived={"ratio": Estimate(math.nan, math.nan)},
        covariance=blank(good.covariance),
        budget={name: dict.fromkeys(shares, math.nan) for name, shares in good.budget.items()},
        channels={
            name: replace(c, model=blank(c.model), pull=blank(c.pull), born_cross_section=blank(c.model))
            for name, c in good.channels.items()
        },
        curves={name: Curve(c.energy, blank(c.value), blank(c.value), {}) for name, c in good.curves.items()},
        nuisances={"beam": Nuisance(np.array([math.nan]), {})},
    )


def bare_result():
    """One negative point, and nothing free."""
    good = result(("only",), (3097.0,))
    point = replace(good.channels["only"], cross_section=np.array([-3.0]), energy_uncertainties={})
    return replace(
        good,
        title="",
        parameters={},
        derived={},
        covariance=np.zeros((0, 0)),
        budget={},
        channels={"only": point},
        scans={},
        nuisances={},
        provenance=Provenance(None, None, {}, {}, "abc"),
    )


def hostile_result():
    good = result((HOSTILE.replace("/", ""), "=1+1", "A", "a", ".."), (3090.0, 3091.0))
    labels = (HOSTILE, r"$\nosuchmacro$", "$x^$", r"$\input{secret}$", "one $ only")
    return replace(
        good,
        title=HOSTILE,
        warnings=(HOSTILE,),
        parameters={name: replace(e, label=labels[i]) for i, (name, e) in enumerate(good.parameters.items())},
        channels={
            name: replace(
                c,
                label=labels[i],
                style={"color": "no colour", "marker": "no marker"},
                observable=Observable(labels[i], labels[i - 1]),
            )
            for i, (name, c) in enumerate(good.channels.items())
        },
        budget={name: {**shares, HOSTILE: 0.0} for name, shares in good.budget.items()},
        sources={**good.sources, HOSTILE: "external"},
        provenance=replace(good.provenance, analysis_text=HOSTILE, checksums={HOSTILE: "0"}),
    )


def check():
    made = result()
    return Check(made.title, made.units, 99.5, made.parameters, made.sources, made.channels, made.warnings)


def profile(**changes):
    values = np.linspace(3096.8, 3097.0, 21)
    made = Profile(
        parameter="mass",
        label="$M$",
        method="likelihood",
        fingerprint="abc",
        best=3096.9,
        error=0.031,
        chi2=15.0,
        values=values,
        delta_chi2=np.where(values < 3096.99, ((values - 3096.9) / 0.031) ** 2, math.nan),
        lower=-0.031,
        upper=None,
        confidence_level=0.9,
        upper_limit=3096.94,
        null=3096.8,
        null_delta_chi2=10.4,
        null_ndf=1,
        significance=3.22,
        warnings=(),
    )
    return replace(made, **changes)


def contour():
    x, y, angle = np.linspace(-3, 3, 7), np.linspace(-3, 3, 9), np.linspace(0, 2 * np.pi, 40)
    levels = {"68.3%": 2.3, "95.4%": 6.18}
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    return Contour(
        parameters=("mass", "width_ee"),
        labels=(None, r"$\Gamma_{ee}$"),
        method="chi2",
        fingerprint="abc",
        best=(0.0, 0.0),
        chi2=15.0,
        x=x,
        y=y,
        delta_chi2=x[:, None] ** 2 + y**2,
        levels=levels,
        lines={level: (circle * height**0.5,) for level, height in levels.items()},
        warnings=(),
    )


def solutions():
    return Solutions(
        (result(), result(chi2=15.07), result(chi2=21.0)), equally_good=2, starts=30, warnings=()
    )


def toys(count=60):
    random = np.random.default_rng(1)
    truth = {"mass": 3096.9, "chi2": 1.0}
    return Toys(
        method="chi2",
        fingerprint="abc",
        seed=7,
        requested=100,
        index=np.arange(count),
        valid=np.arange(count) != 3,
        chi2=random.chisquare(17, count),
        truth=truth,
        labels={"mass": "$M$"},
        values={name: random.normal(true, 0.03, count) for name, true in truth.items()},
        errors={name: np.full(count, 0.03) for name in truth},
        warnings=("Interrupted.",),
    )


def comparison():
    return Comparison(
        {"chi2": result(), "likelihood": result(method="likelihood"), "uncorrelated": failed_result()}
    )


def variation(group, mass, *, kind="systematic", points=0.0, **changes):
    """It moves `mass` by so much, `width_ee` by a millionth of that, and the points of ee by `points`."""
    shifts = {"mass": mass, "width_ee": 1e-6 * mass, "floor": 0.0, "ratio": -0.01 * mass}
    point_shifts = {"ee": np.full(len(ENERGIES), points)}
    made = Variation(group, kind, True, None, 16.0, 17, shifts, point_shifts, None, None, None, ())
    return replace(made, **changes)


def variations(nominal=None, **more):
    """The total on `mass` is 0.05, from 0.03 and 0.04; that on each point of ee is 0.5."""
    nested = {"delta_chi2": 9.0, "delta_ndf": 1, "significance": 3.0}
    made = {
        "narrow": variation("window", 0.01, points=0.3),
        "extra_state": variation("extra_state", 0.04, points=-0.4, **nested),
        "wide": variation("window", -0.03, points=0.1),
        "likelihood": variation("likelihood", 0.9, kind="check", points=7.0),
    }
    return Variations(nominal or result(), made | more, ())


def failed_variations():
    lost = {"valid": False, "failure": HOSTILE, "chi2": math.nan, "ndf": 0, "shifts": {}, "point_shifts": {}}
    return variations(**{HOSTILE: variation("=lost", 0, **lost)})


RESULTS = {
    "good": result,
    "failed": failed_result,
    "bare": bare_result,
    "hostile": hostile_result,
    "two scans": two_scans,
    "from events": from_events,
}
STUDIES = {
    "profile": profile,
    "failed profile": lambda: profile(delta_chi2=np.full(21, math.nan), error=math.nan, null=None),
    "contour": contour,
    "failed contour": lambda: replace(contour(), delta_chi2=np.full((7, 9), math.nan), lines={"68.3%": ()}),
    "solutions": solutions,
    "no solutions": lambda: Solutions((), 0, 30, ("None found.",)),
    "toys": toys,
    "no toys": lambda: toys(0),
    "comparison": comparison,
    "variations": variations,
    "failed variations": failed_variations,
    "no variations": lambda: Variations(failed_result(), {}, ("None.",)),
}


def assert_same(got, want, where="record"):
    """Equal in every field, to the last bit, with NaN equal to NaN."""
    if dataclasses.is_dataclass(want):
        assert type(got) is type(want), where
        for field in dataclasses.fields(want):
            assert_same(getattr(got, field.name), getattr(want, field.name), f"{where}.{field.name}")
    elif isinstance(want, Mapping):
        assert list(got) == list(want), where
        for key in want:
            assert_same(got[key], want[key], f"{where}.{key}")
    elif isinstance(want, tuple):
        assert isinstance(got, tuple), where
        for index, (left, right) in enumerate(zip(got, want, strict=True)):
            assert_same(left, right, f"{where}[{index}]")
    elif isinstance(want, np.ndarray | float):
        np.testing.assert_array_equal(got, want, err_msg=where, strict=True)
    else:
        assert got == want, where

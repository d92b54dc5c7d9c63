"""Simulated experiments with every kind of input, and what the textbook finds for them.

No input is 0 or 1 and no two errors are equal, so that a forgotten or swapped factor changes a number.
"""

from functools import cache

import numpy as np
from analyses import PEAK, UNITS, peak
from textbook import Chi2Fit, LikelihoodFit, Textbook

METHODS = ("chi2", "chi2-predicted", "likelihood")
TRUTH = np.array([1019.46, 4.25, 2000.0, 1400.0])
STEPS = np.array([0.1, 0.2, 100.0, 80.0])  # about one error
FORMULAS = {
    "a": PEAK.format("peak_a"),
    "b": PEAK.format("peak_b") + " + floor",
    "c": PEAK.format("0.4 * peak_a"),
    "d": PEAK.format("both"),
    "e": PEAK.format("0.2 * peak_b"),
}
MODELS = {
    "a": lambda W, theta: peak(W, theta[2], theta[0], theta[1]),
    "b": lambda W, theta: peak(W, theta[3], theta[0], theta[1]) + 30,
    "c": lambda W, theta: peak(W, 0.4 * theta[2], theta[0], theta[1]),
    "d": lambda W, theta: peak(W, theta[2] + theta[3], theta[0], theta[1]),
    "e": lambda W, theta: peak(W, 0.2 * theta[3], theta[0], theta[1]),
}
PARAMETERS = {
    "mass": 1019.3,
    "floor": {"value": 30, "fixed": True},
    "width": {"value": 4.6, "constraint": 0.3, "label": "Γ"},
    "peak_a": 1900,
    "peak_b": 1500,
}
DERIVED = {"both": "peak_a + peak_b", "area": "both * width", "twice": "2 * floor"}


def correlated(errors, coefficient):
    """A covariance whose correlations fall with the distance between rows."""
    rows = np.arange(len(errors))
    return np.outer(errors, errors) * coefficient ** np.abs(rows[:, None] - rows)


def _early_channels(random, W, luminosity):
    """Two counted channels that feed each other, and one of cross sections."""
    rising = np.linspace(1, 1.5, len(W))
    sigma = {name: model(random.normal(W, 0.15), TRUTH) for name, model in MODELS.items()}
    given = sigma["c"] * random.normal(1, 0.06, len(W))
    return {
        "a": {
            "events": random.poisson(luminosity * (40 + 0.45 * sigma["a"] + 0.04 * 0.7 * sigma["b"])),
            "background": {"value": 40 * luminosity, "error": 5 * luminosity * rising},
            "efficiency": {"value": 0.5, "error": 0.015},
            "factor": {"value": 0.9, "error": 0.02, "kind": "external"},
            "crossfeed": {"b": {"value": 0.04, "error": 0.008}},
        },
        "b": {
            "select": "good",
            "events": random.poisson(luminosity * (0.21 * rising * sigma["b"] + 0.027 * sigma["a"])),
            "efficiency": {"value": 0.3 * rising, "covariance": correlated(0.01 * rising, 0.5)},
            "factor": 0.7,
            "crossfeed": {"a": {"value": np.full(len(W), 0.03), "error": 0.002}},
        },
        "c": {
            "select": "other",
            "cross_section": {"value": 1e3 * given, "covariance": correlated(90 * given, 0.3), "unit": "pb"},
            "includes_luminosity": True,
        },
    }


def _late_channels(random, W, luminosity):
    """Yields with their own errors, and cross sections whose errors lack the luminosity's."""
    events, given = 0.6 * luminosity * MODELS["d"](W, TRUTH), MODELS["e"](W, TRUTH)
    return {
        "d": {
            "events": {"value": random.normal(events, 1.5 * events**0.5), "error": 1.5 * events**0.5},
            "efficiency": 0.6,
        },
        "e": {
            "cross_section": {"value": random.normal(given, 0.05 * given), "error": 0.05 * given},
            "includes_luminosity": False,
        },
    }


def everything(points=6):
    """Two scans, five channels, and systematics of every mode and correlation."""
    random, row = np.random.default_rng(5), np.arange(points)
    early, late = np.linspace(1014.3, 1024.5, points), np.array([1021.1, 1017.4, 1018.8])
    luminosity, late_luminosity = random.uniform(0.4, 0.9, points), np.array([0.3, 0.5, 0.2])
    channels = {
        name: it | {"scan": "early"} for name, it in _early_channels(random, early, luminosity).items()
    }
    if points > 6:  # a covariance makes as many common shifts as there are points
        for entry in channels["b"]["efficiency"], channels["c"]["cross_section"]:
            entry["error"] = entry.pop("covariance").diagonal() ** 0.5
        channels["c"]["includes_luminosity"] = False
    channels |= {
        name: it | {"scan": "late"} for name, it in _late_channels(random, late, late_luminosity).items()
    }
    return {
        "title": "Everything",
        "units": dict(UNITS),
        "scans": {
            "early": {
                "table": {
                    "good": 1 * (row != 1),
                    "other": 1 * (row != 3),
                    "year": 2010 + (row > 1) + (row > 4),
                },
                "energy": {"value": early / 1e3, "error": np.linspace(1e-4, 2e-4, points), "unit": "GeV"},
                "luminosity": {"value": luminosity, "error": 0.02 * luminosity},
            },
            "late": {
                "table": {"year": [2011, 2013, 2014]},
                "energy": {"value": late, "covariance": correlated(np.array([0.1, 0.07, 0.13]), 0.6)},
                "luminosity": {
                    "value": late_luminosity / 1e3,
                    "covariance": correlated(3e-5 * late_luminosity, 0.4),
                    "unit": "1/pb",
                },
            },
        },
        "channels": {name: it | {"model": {"formula": FORMULAS[name]}} for name, it in channels.items()},
        "systematics": {
            "scale": {
                "relative": {"early": {"luminosity": 0.015}, "late": {"luminosity": 0.025}},
                "absolute": {"early": {"energy": 5e-5}},
                "correlation": "full",
            },
            "trigger": {
                "relative": {"a": {"events": 0.03, "efficiency": 0.01}, "d": {"events": -0.02}},
                "absolute": {"a": {"efficiency": 0.004}, "b": {"events": 2.0}, "d": {"background": 6.0}},
                "correlation": 0.6,
            },
            "shape": {
                "relative": {
                    "b": {"cross_section": 0.04},
                    "c": {"cross_section": 0.02},
                    "d": {"factor": 0.03},
                },
                "absolute": {"a": {"cross_section": 12.0}, "c": {"cross_section": 4000.0}},
                "correlation": {"by": "year"},
            },
            "noise": {
                "relative": {"a": {"background": 0.1, "crossfeed": {"b": 0.2}}, "e": {"cross_section": 0.03}},
                "absolute": {"late": {"energy": [0.02, 0.05, 0.03]}},
                "correlation": "none",
                "kind": "statistical",
            },
        },
        "parameters": dict(PARAMETERS),
        "derived": dict(DERIVED),
    }


@cache
def textbook(points=6):
    return Textbook(everything(points), MODELS)


@cache
def textbook_profile(theta):
    return textbook_fit("likelihood").profiled(theta)


@cache
def textbook_falls(points):
    return np.array([textbook_fit("likelihood").fall_without(point) for point in points])


@cache
def textbook_fit(method):
    if method == "likelihood":
        return LikelihoodFit(textbook(), STEPS)
    return Chi2Fit(textbook(), STEPS, predicted=method == "chi2-predicted")

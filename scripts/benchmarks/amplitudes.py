"""The φ example's fit with its models as definitions, beside the same models as hand-written NumPy."""

import tomllib
from pathlib import Path

import numpy as np

import scanfit
from scanfit.physics import coulomb, mass_of, momentum, rho_pi, two_body

CHARGED, NEUTRAL, ETA = (mass_of(name, unit="MeV") for name in ("K+", "K0", "eta"))


def _rates(energy):
    """K⁺K⁻, K_S K_L, three pions and ηγ."""
    return (
        momentum(energy, CHARGED, CHARGED) ** 3 / energy**2 * coulomb(two_body(energy, CHARGED, CHARGED)),
        momentum(energy, NEUTRAL, NEUTRAL) ** 3 / energy**2,
        rho_pi(energy, unit="MeV"),
        (energy - ETA**2 / energy) ** 3,
    )


def _meson(W, mass, width, growth):
    return (mass / W) ** 1.5 * mass * width / (mass**2 - W**2 - 1j * W * width * growth)


def _phi(W, mass, width, rates):
    """The amplitude, and the first three rates over their values at the mass."""
    kk, kskl, pions, eta_gamma = (rate / at_mass for rate, at_mass in zip(rates, _rates(mass), strict=True))
    growth = 0.49 * kk + 0.34 * kskl + 0.155 * pions + 0.015 * eta_gamma
    return _meson(W, mass, width, growth), (kk, kskl, pions)


def _kk(W, mass, width, peak_kk):
    phi, (to_kk, _, _) = _phi(W, mass, width, _rates(W))
    return peak_kk * to_kk * (phi.real**2 + phi.imag**2)


def _kskl(W, mass, width, peak_kskl):
    phi, (_, to_kskl, _) = _phi(W, mass, width, _rates(W))
    return peak_kskl * to_kskl * (phi.real**2 + phi.imag**2)


def _pions(W, mass, width, peak_pions, phase):
    rates = _rates(W)
    phi, (_, _, to_pions) = _phi(W, mass, width, rates)
    omega = np.sqrt(1600 * rates[2]) * _meson(W, 782.66, 8.68, rates[2])
    amplitude = omega + np.sqrt(peak_pions * to_pions) * np.exp(1j * phase) * phi
    return amplitude.real**2 + amplitude.imag**2


def analyses(folder: Path) -> tuple[scanfit.Analysis, scanfit.Analysis]:
    """The example as it is written, and with a Python function in place of each formula."""
    path = scanfit.write_example("phi", folder)
    settings = tomllib.loads(path.read_text(encoding="utf-8"))
    del settings["definitions"]
    for name, function in {"kk": _kk, "kskl": _kskl, "pions": _pions}.items():
        settings["models"][name] = {
            "use": "beams",
            "function": function,
            "peaks": [{"mass": "mass", "width": "width"}],
            "thresholds": [2 * CHARGED, 2 * NEUTRAL],
        }
    return scanfit.load(path), scanfit.Analysis(settings, folder=folder)

"""Masses and widths by name, from the PDG's table in the `particle` package."""

import math
import re
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from scanfit.errors import InputError, nearest
from scanfit.physics.arguments import in_mev

# Names that physicists use for one particle only, although the table has several that begin so.
# fmt: off
USUAL_NAMES = {
    "photon": "gamma", "electron": "e-", "muon": "mu-", "proton": "p", "neutron": "n",
    "K0S": "K(S)0", "K0L": "K(L)0", "eta'": "eta'(958)",
    "rho0": "rho(770)0", "rho+": "rho(770)+", "rho-": "rho(770)-",
    "omega": "omega(782)", "phi": "phi(1020)",
    "K*0": "K*(892)0", "K*+": "K*(892)+", "K*-": "K*(892)-",
    "D*0": "D*(2007)0", "D*+": "D*(2010)+", "D*-": "D*(2010)-",
    "J/psi": "J/psi(1S)", "Jpsi": "J/psi(1S)", "psi'": "psi(2S)", "psi(3686)": "psi(2S)",
    "Upsilon(5S)": "Upsilon(10860)", "Upsilon(6S)": "Upsilon(11020)",
    "eta(c)": "eta(c)(1S)", "h(c)": "h(c)(1P)",
    "chi(c0)": "chi(c0)(1P)", "chi(c1)": "chi(c1)(1P)", "chi(c2)": "chi(c2)(1P)",
}
# fmt: on
# The PDG numbers nuclei from here on.
FIRST_NUCLEUS = 1_000_000_000
MOST_SUGGESTIONS = 4


class Entry(NamedTuple):
    """A row of the table, in MeV."""

    name: str
    family: str
    """The name without the charge."""
    mass: float | None
    width: float | None
    is_antiparticle: bool


def mass_of(name: str, *, unit: str) -> float:
    """A particle's mass, as the PDG lists it.

    Parameters
    ----------
    name : str
        The name in the `particle` package, such as "K+", "K(S)0" or "phi(1020)". Brackets, underscores
        and spaces make no difference, the charge may be left out where there is no choice, and the usual
        short names ("phi", "J/psi", "eta'") are known.
    unit : {"eV", "keV", "MeV", "GeV"}
        The unit of the result.

    Returns
    -------
    float
        The mass.

    Raises
    ------
    InputError
        If the name is unknown or fits several particles, or the table has no mass for it.

    Examples
    --------
    >>> round(mass_of("K+", unit="MeV"))
    494
    """
    entry = _find(name)
    if entry.mass is None:
        raise InputError(f"the PDG's table has no mass for {entry.name!r}")
    return entry.mass / in_mev(unit)


def width_of(name: str, *, unit: str) -> float:
    """A particle's total width, as the PDG lists it.

    Parameters
    ----------
    name : str
        The particle's name, as for `mass_of`.
    unit : {"eV", "keV", "MeV", "GeV"}
        The unit of the result.

    Returns
    -------
    float
        The width, which is 0 for a stable particle.

    Raises
    ------
    InputError
        If the name is unknown or fits several particles, or the table has no width for it.
    """
    entry = _find(name)
    if entry.width is None:
        raise InputError(f"the PDG's table has no width for {entry.name!r}")
    return entry.width / in_mev(unit)


def _find(name: str) -> Entry:
    if not isinstance(name, str):
        raise InputError(f"a particle is given by a name such as 'K+', not by {name!r}")
    candidates = _by_spelling().get(_spelling(name), [])
    # The table also holds some names a second time, under an old number and without a mass.
    candidates = [entry for entry in candidates if entry.mass is not None] or candidates
    if len({(entry.mass, entry.width) for entry in candidates}) == 1:
        return candidates[0]
    if candidates:
        raise InputError(f"the name {name!r} fits several particles{_choices(candidates)}")
    raise InputError(f"there is no particle {name!r}{_suggestion(name)}")


def _suggestion(name: str) -> str:
    """For "rho" the lightest ρ states, for "phi(1019)" the φ states nearest in mass, else a like name."""
    with_mass = re.fullmatch(r"(.+)\((\d{3,5})\)[-+0]*", name)
    stem, mass = (with_mass[1], float(with_mass[2])) if with_mass else (name, 0.0)
    relatives = [entry for entry in _entries() if entry.family.startswith(f"{stem}(")]
    if stem and relatives:
        return _choices(relatives, mass)
    with_sign = re.sub(r"_?plus$", "+", re.sub(r"_?minus$", "-", name))
    if _spelling(with_sign) in _by_spelling():
        return f"; did you mean {with_sign!r}?"
    return nearest(name, [*USUAL_NAMES, *(entry.name for entry in _entries())])


def _choices(entries: list[Entry], mass: float = 0.0) -> str:
    """The end of a message: the few entries nearest to `mass`, without their antiparticles."""
    ordered = sorted(entries, key=lambda entry: math.inf if entry.mass is None else abs(entry.mass - mass))
    names = dict.fromkeys(entry.name for entry in ordered if not entry.is_antiparticle)
    return f"; did you mean {' or '.join(map(repr, list(names)[:MOST_SUGGESTIONS]))}?"


def _spelling(name: str) -> str:
    """What "K(S)0", "K_S0" and "KS0" have in common. Case stays, since it tells ω from Ω."""
    return re.sub(r"[()_\s]", "", name)


@cache
def _by_spelling() -> dict[str, list[Entry]]:
    """The entries that each spelling can mean. A full name goes before a name without its charge."""
    full, families = defaultdict(list), defaultdict(list)
    for entry in _entries():
        full[_spelling(entry.name)].append(entry)
        families[_spelling(entry.family)].append(entry)
    usual = {_spelling(short): full[_spelling(name)] for short, name in USUAL_NAMES.items()}
    return families | usual | full


@cache
def _entries() -> list[Entry]:
    from particle import Particle

    return [
        Entry(it.name, it.pdg_name, it.mass, it.width, int(it.pdgid) < 0)
        for it in Particle.all()
        if abs(int(it.pdgid)) < FIRST_NUCLEUS
    ]

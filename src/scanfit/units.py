"""Units of energy, cross section and luminosity."""

from collections.abc import Mapping
from dataclasses import dataclass

from scanfit.errors import InputError, nearest

IN_MEV = {"eV": 1e-6, "keV": 1e-3, "MeV": 1.0, "GeV": 1e3}
IN_NB = {"fb": 1e-6, "pb": 1e-3, "nb": 1.0, "ub": 1e3, "mb": 1e6}
IN_INVERSE_NB = {f"1/{name}": 1 / size for name, size in IN_NB.items()}


@dataclass(frozen=True)
class Units:
    """The units of an analysis' parameters, models and results."""

    energy: str
    cross_section: str

    @property
    def luminosity(self) -> str:
        return f"1/{self.cross_section}"

    @property
    def mev(self) -> float:
        """One unit of energy, in MeV."""
        return IN_MEV[self.energy]

    @property
    def nb(self) -> float:
        """One unit of cross section, in nb."""
        return IN_NB[self.cross_section]

    def factor(self, quantity: str, unit: str | None) -> float:
        """What turns a `quantity` given in `unit` into these units."""
        if unit is None:
            return 1.0
        scales: dict[str, tuple[Mapping[str, float], str]] = {
            "energy": (IN_MEV, self.energy),
            "cross_section": (IN_NB, self.cross_section),
            "luminosity": (IN_INVERSE_NB, self.luminosity),
        }
        if quantity not in scales:
            raise InputError(f"{quantity} is a pure number and takes no unit, so not {unit!r}")
        sizes, own = scales[quantity]
        if unit not in sizes:
            raise InputError(f"{unit!r} is not a unit of {quantity}{nearest(unit, sizes)}")
        return sizes[unit] / sizes[own]

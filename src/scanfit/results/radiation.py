"""How the efficiency falls with the radiated energy, and the line shape to give to a generator."""

from dataclasses import dataclass

from scanfit.arrays import Array


@dataclass(frozen=True, eq=False)
class EfficiencyBins:
    """Selected over generated events, in the bins of the radiated energy that hold any.

    Attributes
    ----------
    radiated_energy, efficiency, error : array
        The place of each bin, and its efficiency with the sample's statistical error.
    """

    radiated_energy: Array
    efficiency: Array
    error: Array


@dataclass(frozen=True, eq=False)
class EfficiencyCurve:
    """One point's ε(x), as the fit used it.

    Attributes
    ----------
    radiated_energy : array
        The photon's energy x W/2, rising from 0 to the end of the model's radiation.
    efficiency : array
        The chance that an event which radiated this much is selected.
    bins : EfficiencyBins or None
        What the curve was made from; None for an expression.
    """

    radiated_energy: Array
    efficiency: Array
    bins: EfficiencyBins | None = None


@dataclass(frozen=True, eq=False)
class BornShape:
    """The fitted Born term on a fine grid, over all the energies that radiation and spread reach.

    Attributes
    ----------
    energy, value : array
        A straight line between neighbours follows the curve closely.
    """

    energy: Array
    value: Array

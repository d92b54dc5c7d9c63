"""Constants and formulas of particle physics, as plain functions of arrays.

The arguments of each function broadcast against each other. A function that holds a physical scale of
its own, such as the pion's mass, must be told the `unit` of energy.
"""

from scanfit.physics.dilogarithm import dilog
from scanfit.physics.kinematics import barrier, momentum, three_body, two_body
from scanfit.physics.particles import mass_of, width_of
from scanfit.physics.propagators import gounaris_sakurai, propagator
from scanfit.physics.qed import coulomb, fermion_pair
from scanfit.physics.three_pions import rho_pi
from scanfit.physics.vacuum import vacuum, vacuum_spacelike

__all__ = [
    "barrier",
    "coulomb",
    "dilog",
    "fermion_pair",
    "gounaris_sakurai",
    "mass_of",
    "momentum",
    "propagator",
    "rho_pi",
    "three_body",
    "two_body",
    "vacuum",
    "vacuum_spacelike",
    "width_of",
]

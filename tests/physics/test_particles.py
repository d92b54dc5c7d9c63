"""Particles by the names that people type."""

import pytest
from particle import Particle

from scanfit.errors import InputError
from scanfit.physics import mass_of, width_of
from scanfit.physics.particles import USUAL_NAMES

# fmt: off
PDG_NUMBERS = {
    "K+": 321, "K-": 321, "K0": 311, "K(S)0": 310, "KS": 310, "K_S": 310, "KS0": 310, "K0S": 310, "KL": 130,
    "pi0": 111, "pi-": 211, "eta": 221, "eta'": 331, "rho0": 113, "rho+": 213, "omega": 223, "phi": 333,
    "phi(1020)": 333, "K*0": 313, "f0(980)": 9010221, "J/psi": 443, "psi(2S)": 100443, "psi'": 100443,
    "chi_c1": 20443, "eta_c": 441, "Ds+": 431, "D*+": 413, "Upsilon(4S)": 300553, "e": 11, "mu": 13,
    "tau": 15, "tau+": 15, "p": 2212, "p~": 2212, "n": 2112, "Lambda": 3122, "Lambda_c+": 4122,
    "Sigma+": 3222, "Sigma-": 3112, "Omega-": 3334, "Z": 23, "gamma": 22,
}
# fmt: on


@pytest.mark.parametrize(("name", "number"), PDG_NUMBERS.items())
def test_usual_names(name, number):
    particle = Particle.from_pdgid(number)
    assert mass_of(name, unit="MeV") == particle.mass
    if particle.width is not None:
        assert width_of(name, unit="GeV") == pytest.approx(particle.width / 1e3, rel=1e-15, abs=0)


def test_every_name_of_the_table_finds_its_own_particle():
    particles = [it for it in Particle.all() if abs(int(it.pdgid)) < 1e9 and it.mass is not None]
    assert len(particles) > 500
    assert [mass_of(it.name, unit="MeV") for it in particles] == [it.mass for it in particles]


def test_every_short_name_leads_to_the_particle_that_it_stands_for():
    for short, name in USUAL_NAMES.items():
        assert mass_of(short, unit="MeV") == mass_of(name, unit="MeV")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pi", r"fits several particles; did you mean 'pi0' or 'pi\+'"),
        ("K", r"fits several particles; did you mean 'K\+' or 'K0'"),
        ("rho(770)", "fits several particles"),
        ("Sigma", "fits several particles"),
        ("rho", r"no particle .*; did you mean 'rho\(770\)"),
        ("Upsilon", r"no particle .*; did you mean 'Upsilon\(1S\)'"),
        ("Phi", "no particle 'Phi'; did you mean 'phi'"),
        ("lambda", "did you mean 'Lambda'"),
        ("Kplus", r"did you mean 'K\+'"),
        ("phi(1019)", r"did you mean 'phi\(1020\)'"),
        ("psi(4190)", r"did you mean 'psi\(4160\)'"),
        ("", "no particle ''"),
        ("nu(e)", "has no mass"),
        (321, "by a name"),
    ],
)
def test_no_name_is_guessed(name, message):
    with pytest.raises(InputError, match=message):
        mass_of(name, unit="MeV")


def test_a_missing_width_is_not_zero():
    with pytest.raises(InputError, match="no width for 'K0'"):
        width_of("K0", unit="MeV")

"""The line shape's defining integrals, one inside the other by tanh-sinh quadrature, in MeV and nb.

It shares no code and no method with the package.
"""

import numpy as np

ALPHA, ELECTRON, HBARC2 = 1 / 137.035999084, 0.51099895, 3.893793721e11


def radiator(name, x, energy):
    log = np.log(energy**2 / ELECTRON**2)
    v = 2 * ALPHA / np.pi * (log - 1)
    delta = ALPHA / np.pi * (np.pi**2 / 3 - 1 / 2) + 3 * v / 4
    if name == "three-term":
        soft = v * x ** (v - 1) * (1 + delta + (9 / 32 - np.pi**2 / 12) * v**2)
        return soft - x**v * (v + v**2 / 4) + x ** (v + 1) * (v / 2 - 3 * v**2 / 8)
    soft = v * x ** (v - 1) * (1 + delta - v**2 / 24 * (log / 3 + 2 * np.pi**2 - 37 / 4))
    hard = -4 * (2 - x) * np.log(x) - (1 + 3 * (1 - x) ** 2) * np.log1p(-x) / x - 6 + x
    return soft - v * (1 - x / 2) + v**2 / 8 * hard


def dimuon(energy, mass, width, width_ee, width_mumu, cos_theta_max=1.0, vacuum_s=1.0):
    s = energy**2
    pole = 3 * np.sqrt(width_ee * width_mumu) / ALPHA * s / mass / (s - mass**2 + 1j * mass * width)
    return HBARC2 * np.pi * ALPHA**2 / (2 * s) * _angular(cos_theta_max)[0] * abs(vacuum_s + pole) ** 2


def bhabha(energy, mass, width, width_ee, cos_theta_max, vacuum_s=1.0, vacuum_t=1.0):
    s = energy**2
    p = vacuum_s + 3 * width_ee / ALPHA * s / mass / (s - mass**2 + 1j * mass * width)
    i_s, i_t, i_st = _angular(cos_theta_max)
    terms = i_s * abs(p) ** 2 / 2 + i_t * vacuum_t**2 - i_st * vacuum_t * p.real
    return HBARC2 * np.pi * ALPHA**2 / s * terms


def _angular(limit):
    c, weights = (limit * array for array in np.polynomial.legendre.leggauss(80))
    return (
        weights @ (1 + c**2),
        weights @ (((1 + c) ** 2 + 4) / (1 - c) ** 2),
        weights @ ((1 + c) ** 2 / (1 - c)),
    )


def resonances(energy, states, continuum=np.zeros_like, phase_space=np.ones_like):
    amplitude = np.sqrt(np.maximum(continuum(energy), 0)) + 0j
    for mass, width, strength, phase in states:
        share = np.maximum(phase_space(energy), 0) / phase_space(np.float64(mass))
        size = mass / energy * np.sqrt(12 * np.pi * HBARC2 * strength * width * share)
        amplitude += np.exp(1j * phase) * size / (energy**2 - mass**2 + 1j * mass * width)
    return abs(amplitude) ** 2


def _rule(edges, step):
    """Nodes and weights between the sorted edges along the last axis."""
    t = step * np.arange(-(3.1 // step), 3.1 // step + 1)
    share = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = step * np.pi * np.cosh(t) * share * share[::-1]
    size = np.diff(edges)[..., None]
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + size * share).reshape(shape), (size * weights).reshape(shape)


def _radiated(born, beam, isr, x_max, sharp, step):
    beam = beam[:, None]
    cut = np.clip(x_max(beam) + 0 * beam, 1e-15, 1)
    inner = np.clip(1 - (np.array([*sharp, np.inf]) / beam) ** 2, 1e-3 * cut * 1e-9, cut)
    v = 2 * ALPHA / np.pi * (np.log(beam**2 / ELECTRON**2) - 1)
    # In u = x^v the singularity is gone.
    u, weights = _rule(np.sort(np.hstack([0 * cut, inner, cut]) ** v), step)
    x = np.maximum(u ** (1 / v), 1e-200)
    total = (weights * radiator(isr, x, beam) * x ** (1 - v) / v * born(beam * np.sqrt(1 - x))).sum(axis=1)
    return np.where(cut[:, 0] > 1e-15, total, 0.0)


def observed(born, energies, isr=None, x_max=None, spread=None, sharp=(), images=(), step=0.05):
    """The value and slope. `x_max` and `spread` are numbers or functions of the energy.

    `sharp` are the energies of the Born term's features, and `images` further ones of the radiated term.
    """
    cut = x_max if callable(x_max) else lambda _: x_max
    width = spread if callable(spread) else lambda _: spread

    def radiated(beam):
        return born(beam) if isr is None else _radiated(born, beam, isr, cut, sharp, step)

    if isr is not None and not callable(x_max):
        images = [centre / np.sqrt(1 - x_max) for centre in sharp]
    features = np.array([*sharp, *images])
    results = []
    for energy in energies:
        if spread is None:
            h = 1e-2 * np.abs(np.append(features, 0.99 * energy) - energy).min()
            values = radiated(energy + h * np.arange(-2.0, 3.0))
            results.append((values[2], values @ [1, -8, 0, 8, -1] / (12 * h)))
            continue
        sigma, growth = width(energy), (width(energy * 1.00001) - width(energy * 0.99999)) / (2e-5 * energy)
        pulls, weights = _rule(np.unique(np.clip([-9, 0, 9, *(features - energy) / sigma], -9, 9)), step)
        terms = weights * np.exp(-(pulls**2) / 2) / np.sqrt(2 * np.pi) * radiated(energy + sigma * pulls)
        results.append((terms.sum(), terms @ (pulls + growth * (pulls**2 - 1)) / sigma))
    return tuple(np.transpose(results))


def above(w_min):
    """`x_max` as the function of the energy that a `w_min` amounts to."""
    return lambda energy: 1 - (w_min / energy) ** 2

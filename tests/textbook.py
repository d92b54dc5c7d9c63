"""The three methods as docs/method.md states them, with dense matrices and without any code of scanfit.

Every uncertainty is a set of unit Gaussians ν that move inputs. Derivatives by ν are taken with a complex
step, so no formula for the propagation of errors is written here.
"""

from collections import defaultdict
from functools import cached_property, partial

import numpy as np
from scipy.optimize import least_squares

# From the units that the tests use to MeV and nb.
UNIT_FACTORS = {None: 1, "GeV": 1e3, "pb": 1e-3, "1/pb": 1e3}
DEFAULTS = {"luminosity": 1, "background": 0, "efficiency": 1, "factor": 1}
TINY = 1e-30


def derivatives(function, point):
    """As (values, coordinates). `function` takes many complex points at once, along a first axis."""
    return function(point + 1j * TINY * np.eye(len(point))).imag.T / TINY


def differences(function, point, steps):
    """As (values, coordinates), by central differences."""
    return np.array(
        [(function(point + it) - function(point - it)) / (2 * it.sum()) for it in np.diag(steps)]
    ).T


def _entries(table):
    """Each (quantity, entry) of a scan or channel, with the cross-feeds named as in the budget."""
    names = ("energy", "events", "cross_section", *DEFAULTS)
    yield from ((name, table[name]) for name in names if name in table)
    yield from ((f"crossfeed.{other}", it) for other, it in table.get("crossfeed", {}).items())


class Textbook:
    """`settings` are those of an analysis in MeV and nb. `models` has a function (W, θ) for each channel.

    A `select` must be the name of a column, and only channels may have one.
    """

    def __init__(self, settings, models):
        self.settings, self.models, self.channels = settings, models, settings["channels"]
        self.scan_of = {name: name for name in settings["scans"]}
        self.scan_of |= {name: channel["scan"] for name, channel in self.channels.items()}
        self.rows = {name: len(scan["energy"]["value"]) for name, scan in settings["scans"].items()}
        self.used = {name: self._selected(name) for name in self.channels}
        self.channel = np.repeat(list(self.used), [used.sum() for used in self.used.values()])
        # source -> (owner, quantity, mode) -> (rows, Gaussians)
        self.values, self.units, self.sources, self.counted = {}, {}, {}, set()
        for owner, table in (settings["scans"] | self.channels).items():
            for quantity, entry in _entries(table):
                self._read_quantity(owner, quantity, entry if isinstance(entry, dict) else {"value": entry})
        for name, systematic in settings.get("systematics", {}).items():
            self._read_systematic(name, systematic)
        for name, channel in self.channels.items():
            if channel.get("includes_luminosity"):
                self._subtract_luminosity(name)
        widths = [next(iter(moves.values())).shape[1] for moves in self.sources.values()]
        self.source = np.repeat(list(self.sources), widths)  # of each ν
        self.is_own = np.array([it.endswith((".events", ".cross_section")) for it in self.source])
        given = [it if isinstance(it, dict) else {"value": it} for it in settings["parameters"].values()]
        free = {name: it for name, it in zip(settings["parameters"], given, strict=True) if "fixed" not in it}
        self.free, self.start = list(free), np.array([it["value"] for it in free.values()], dtype=float)
        self.constraints = np.array([it.get("constraint", np.inf) for it in free.values()])

    def _selected(self, name):
        scan, column = self.scan_of[name], self.channels[name].get("select")
        return (
            np.array(self.settings["scans"][scan]["table"][column] if column else [1] * self.rows[scan]) > 0
        )

    def _read_quantity(self, owner, quantity, entry):
        ones, unit = np.ones(self.rows[self.scan_of[owner]]), UNIT_FACTORS[entry.get("unit")]
        self.values[owner, quantity], self.units[owner, quantity] = ones * entry["value"] * unit, unit
        if "covariance" in entry:
            moves = np.linalg.cholesky(entry["covariance"])
        elif "error" in entry:
            errors = ones * entry["error"]
            moves = np.diag(errors) if np.ndim(entry["value"]) else errors[:, None]
        elif quantity == "events":
            moves = np.diag(np.maximum(entry["value"], 1) ** 0.5)
            self.counted.add(owner)
        else:
            return
        self.sources[f"{owner}.{quantity}"] = {(owner, quantity, "absolute"): unit * moves}

    def _read_systematic(self, name, systematic):
        scans = np.repeat(list(self.rows), list(self.rows.values()))
        correlation = systematic["correlation"]
        if correlation == "full":
            pattern = np.ones((len(scans), 1))
        elif isinstance(correlation, dict):
            labels = np.concatenate(
                [it["table"][correlation["by"]] for it in self.settings["scans"].values()]
            )
            pattern = 1.0 * (labels[:, None] == np.unique(labels))
        else:
            coefficient = 0 if correlation == "none" else correlation
            pattern = np.linalg.cholesky(coefficient + (1 - coefficient) * np.eye(len(scans)))
        moves = self.sources[name] = defaultdict(float)
        for mode in "relative", "absolute":
            for owner, sizes in systematic.get(mode, {}).items():
                for quantity, size in _entries(sizes):
                    unit = self.units.get((owner, quantity), 1) if mode == "absolute" else 1
                    rows = pattern[scans == self.scan_of[owner]]
                    moves[owner, quantity, mode] += unit * (rows.T * size).T

    def _subtract_luminosity(self, name):
        scan, key = self.scan_of[name], (name, "cross_section", "absolute")
        luminosity, own = self.values[scan, "luminosity"], self.sources[f"{name}.cross_section"]
        covariance = own[key] @ own[key].T
        for moves in self.sources.values():
            relative = moves.get((scan, "luminosity", "absolute"), 0) / luminosity[:, None]
            relative = relative + moves.get((scan, "luminosity", "relative"), 0)
            term = self.values[name, "cross_section"][:, None] * relative * (1 if relative.any() else 0)
            covariance = covariance - term @ term.T
        own[key] = np.linalg.cholesky(covariance)

    def moved(self, nu, owner, quantity, mode):
        """How far the sources move one input at ν (..., Gaussians), as (..., rows)."""
        total = np.zeros((*nu.shape[:-1], self.rows[self.scan_of[owner]]))
        for name, moves in self.sources.items():
            if (owner, quantity, mode) in moves:
                total = total + nu[..., self.source == name] @ moves[owner, quantity, mode].T
        return total

    def input(self, nu, owner, quantity, value=None):
        value = self.values.get((owner, quantity), DEFAULTS.get(quantity, 0)) if value is None else value
        relative, absolute = (self.moved(nu, owner, quantity, mode) for mode in ("relative", "absolute"))
        return value * (1 + relative) + absolute

    def stacked(self, by_channel):
        return np.concatenate([by_channel[name][..., used] for name, used in self.used.items()], axis=-1)

    @property
    def nothing(self):
        """The ν at which all inputs are as quoted."""
        return np.zeros(len(self.source))

    def _chance(self, nu, selected_as, origin):
        """ε f or c f."""
        name = "efficiency" if selected_as == origin else f"crossfeed.{origin}"
        return self.input(nu, selected_as, name) * self.input(nu, origin, "factor")

    def _yielding(self, scan):
        return [name for name, it in self.channels.items() if "events" in it and it["scan"] == scan]

    def measured(self, nu, observed=None):
        """σ at the data points, with the inputs moved by ν. `observed` replaces each channel's own values."""
        observed, sigma = observed or {}, {}
        for scan in self.rows:
            luminosity = self.input(nu, scan, "luminosity")
            if names := self._yielding(scan):
                matrix = np.array([[self._chance(nu, a, b) for b in names] for a in names])
                signals = [
                    self.input(nu, it, "events", observed.get(it)) - self.input(nu, it, "background")
                    for it in names
                ]
                right = np.stack(signals, axis=-1)[..., None] / luminosity[..., None, None]
                solved = np.linalg.solve(np.moveaxis(matrix, (0, 1), (-2, -1)), right)[..., 0]
                for name, values in zip(names, np.moveaxis(solved, -1, 0), strict=True):
                    sigma[name] = self.input(nu, name, "cross_section", values)
        for name in self.channels.keys() - sigma.keys():
            quoted, moved = (self.input(it, self.scan_of[name], "luminosity") for it in (self.nothing, nu))
            sigma[name] = self.input(nu, name, "cross_section", observed.get(name)) * quoted / moved
        return self.stacked(sigma)

    def model(self, theta, nu):
        """For each channel, at all rows of its scan."""
        theta = np.moveaxis(theta, -1, 0)[..., None]
        return {
            it: self.models[it](self.input(nu, self.scan_of[it], "energy"), theta) for it in self.channels
        }

    def expected(self, theta, nu):
        """What each channel expects to observe at all rows. A raised observation is a lowered prediction."""

        def lowered(values, name, quantity):
            relative, absolute = (self.moved(nu, name, quantity, mode) for mode in ("relative", "absolute"))
            return values * (1 - relative) - absolute

        sigma, expected = self.model(theta, nu), {}
        for name, channel in self.channels.items():
            scan = channel["scan"]
            luminosity = self.input(nu, scan, "luminosity")
            if "events" in channel:
                selected = sum(
                    self._chance(nu, name, it) * lowered(sigma[it], it, "cross_section")
                    for it in self._yielding(scan)
                )
                events = self.input(nu, name, "background") + luminosity * selected
                expected[name] = lowered(events, name, "events")
            else:
                quoted = self.input(self.nothing, scan, "luminosity")
                expected[name] = lowered(sigma[name] * luminosity / quoted, name, "cross_section")
        return expected

    @cached_property
    def sigma(self):
        return self.measured(self.nothing)

    @cached_property
    def sigma_moves(self):
        """(points, Gaussians)"""
        return derivatives(self.measured, self.nothing)

    def predicted_moves(self, theta):
        """The same, if every channel had observed what it expects."""
        expected = self.expected(theta, self.nothing)
        moves = derivatives(lambda nu: self.measured(nu, expected), self.nothing)
        for name in self.counted:
            ratio = expected[name] / np.maximum(self.values[name, "events"], 1)
            moves[:, self.source == f"{name}.events"] *= ratio**0.5
        return moves

    def prediction(self, theta, nu=None):
        return self.stacked(self.model(theta, self.nothing if nu is None else nu))

    def model_moves(self, theta):
        return derivatives(lambda nu: self.prediction(theta, nu), self.nothing)

    def slope(self, theta):
        energies = {it: self.values[self.scan_of[it], "energy"] + 1j * TINY for it in self.channels}
        return self.stacked({it: self.models[it](W, theta).imag / TINY for it, W in energies.items()})

    def moves(self, theta, *, predicted=False):
        """How each ν moves Δ = σ − model. V is moves movesᵀ."""
        return (self.predicted_moves(theta) if predicted else self.sigma_moves) - self.model_moves(theta)

    def jacobian(self, theta, nu, steps):
        """∂(model + D δW)/∂θ, with the energies moved by ν."""
        return differences(lambda it: self.prediction(it) + self.model_moves(it) @ nu, theta, 1e-3 * steps)

    def outside_pulls(self, theta):
        return (theta - self.start) / self.constraints

    def whitened(self, theta, moves=None):
        """Residuals whose squares add up to the χ²."""
        moves = self.moves(theta) if moves is None else moves
        residuals = np.linalg.solve(np.linalg.cholesky(moves @ moves.T), self.sigma - self.prediction(theta))
        return np.concatenate([residuals, self.outside_pulls(theta)])

    def chi2(self, theta, moves=None):
        return np.sum(self.whitened(theta, moves) ** 2)


def _minimum(residuals, start, scale, jacobian="3-point"):
    return least_squares(residuals, start, jacobian, x_scale=scale, xtol=1e-12, ftol=1e-12, gtol=1e-12).x


class _Fit:
    """What both kinds of fit derive from `covariance`, and from how each source moves θ."""

    def budget(self, gradient):
        """Of the quantity with this gradient, scaled to its error."""
        shares = {name: np.linalg.norm(gradient @ moves) for name, moves in self.theta_moves.items()}
        factor = (gradient @ self.covariance @ gradient) ** 0.5 / np.linalg.norm(list(shares.values()))
        return {name: factor * share for name, share in shares.items()}

    def _moves_by_constraints(self, covariance):
        entries = zip(self.book.free, covariance, self.book.constraints, strict=True)
        return {name: row[:, None] / error for name, row, error in entries if np.isfinite(error)}


class Chi2Fit(_Fit):
    """`steps` are about one error of each parameter."""

    def __init__(self, book, steps, *, predicted):
        self.book, steps, frozen = book, np.asarray(steps), None
        theta = _minimum(book.whitened, book.start, steps)
        for _ in range(8 * predicted):
            frozen = book.moves(theta, predicted=True)
            theta = _minimum(lambda it, frozen=frozen: book.whitened(it, frozen), theta, steps)
        self.theta, self.chi2 = theta, book.chi2(theta, frozen)

        def gradient(at):
            return differences(lambda it: book.chi2(it, frozen), at, 1e-2 * steps)

        self.covariance = 2 * np.linalg.inv(differences(gradient, theta, 1e-2 * steps))
        self.moves = book.moves(theta, predicted=predicted)
        self.inverse = np.linalg.inv(self.moves @ self.moves.T)
        self.residual = book.sigma - book.prediction(theta)
        self.nu = -self.moves.T @ self.inverse @ self.residual
        self.chi2_shares = self.residual * (self.inverse @ self.residual)
        self.jacobian = book.jacobian(theta, 0 * self.nu if predicted else self.nu, steps)
        self.curvature = self.jacobian.T @ self.inverse @ self.jacobian + np.diag(book.constraints**-2.0)
        linear = np.linalg.inv(self.curvature)
        moves = linear @ self.jacobian.T @ self.inverse @ self.moves
        self.theta_moves = {name: moves[:, book.source == name] for name in book.sources}
        self.theta_moves |= self._moves_by_constraints(linear)

    @cached_property
    def pulls(self):
        """To free a point is to leave it out: give it an offset of its own, and take that over its error."""
        pulls = []
        for offset in np.eye(len(self.residual)):
            jacobian = np.column_stack([self.jacobian, offset])
            curvature = jacobian.T @ self.inverse @ jacobian
            curvature[:-1, :-1] = self.curvature
            variance = np.linalg.inv(curvature)[-1, -1]
            pulls.append(variance**0.5 * offset @ self.inverse @ self.residual)
        return np.array(pulls)


class LikelihoodFit(_Fit):
    """Over x, which is θ followed by the ν of all sources but the observed values' own errors."""

    def __init__(self, book, steps):
        self.book, count = book, len(steps)
        self.is_count = np.isin(book.channel, list(book.counted))
        kinds = {name: "events" if "events" in it else "cross_section" for name, it in book.channels.items()}
        self.observed = book.stacked({name: book.values[name, kind] for name, kind in kinds.items()})
        own = derivatives(
            lambda nu: book.stacked({name: book.input(nu, name, kind) for name, kind in kinds.items()}),
            book.nothing,
        )[:, book.is_own]
        self._own_covariance = own @ own.T
        self._scale = np.concatenate([steps, np.ones(np.sum(~book.is_own))])
        everywhere = np.ones(len(self.observed), dtype=bool)
        self._best = best = self._minimise(np.append(book.start, book.nothing[~book.is_own]), everywhere)
        self.theta, self.nu = best[:count], self._nu(best)
        self.chi2 = np.sum(self._residuals(best, everywhere) ** 2)

        def gradient(x):
            return derivatives(lambda it: np.sum(self._residuals(it, everywhere) ** 2, axis=-1), x)

        covariance = 2 * np.linalg.inv(differences(gradient, best, 1e-4 * self._scale))
        self.covariance = covariance[:count, :count]
        mean, jacobian = self._mean(best), derivatives(self._mean, best)
        noise = np.linalg.cholesky(np.where(np.diag(self.is_count), mean, self._own_covariance))
        by_value = covariance[:count] @ np.linalg.solve(noise, jacobian).T
        by_nuisance, names = covariance[:count, count:], book.source[~book.is_own]
        self.theta_moves = {name: by_nuisance[:, names == name] for name in set(names)}
        self.theta_moves |= {f"{it}.{kind}": by_value[:, book.channel == it] for it, kind in kinds.items()}
        self.theta_moves |= self._moves_by_constraints(self.covariance)
        # Each point has its own term, and the part of Σν² that its pull causes.
        force = np.linalg.solve(noise @ noise.T, self.observed - mean)
        deviance = self._residuals(best, everywhere)[: len(mean)] ** 2
        self.chi2_shares = deviance + force * (jacobian[:, count:] @ best[count:])

    def _nu(self, x):
        nu = np.zeros((*x.shape[:-1], len(self.book.source)), dtype=x.dtype)
        nu[..., ~self.book.is_own] = x[..., len(self.book.free) :]
        return nu

    def _mean(self, x):
        return self.book.stacked(self.book.expected(x[..., : len(self.book.free)], self._nu(x)))

    def _residuals(self, x, kept):
        count, mean, observed = len(self.book.free), self._mean(x)[..., kept], self.observed[kept]
        lower = np.linalg.cholesky(self._own_covariance[np.ix_(kept, kept)])
        residuals, counted = (observed - mean) @ np.linalg.inv(lower).T, self.is_count[kept]
        N, mu = observed[counted], mean[..., counted]
        residuals[..., counted] = np.sign(N - mu.real) * np.sqrt(2 * (mu - N + N * np.log((N + TINY) / mu)))
        return np.concatenate([residuals, self.book.outside_pulls(x[..., :count]), x[..., count:]], axis=-1)

    def _minimise(self, start, kept):
        def residuals(x):
            return self._residuals(x, kept)

        return _minimum(residuals, start, self._scale, lambda x: derivatives(residuals, x))

    def profiled(self, theta):
        """The least −2 ln L at this θ, its gradient, and the curvature that Fisher's information gives."""
        everywhere, count = np.ones(len(self.observed), dtype=bool), len(theta)

        def residuals(nu):
            return self._residuals(np.insert(nu, [0] * count, theta, axis=-1), everywhere)

        x = np.append(theta, _minimum(residuals, self._best[count:], 1.0, partial(derivatives, residuals)))
        gradient = derivatives(lambda it: np.sum(self._residuals(it, everywhere) ** 2, axis=-1), x)
        jacobian = derivatives(self._mean, x)
        noise = np.where(np.diag(self.is_count), self._mean(x), self._own_covariance)
        information = jacobian.T @ np.linalg.solve(noise, jacobian)
        information += np.diag(np.append(self.book.constraints**-2.0, np.ones(len(x) - count)))
        curvature = np.linalg.inv(np.linalg.inv(information)[:count, :count])
        return np.sum(residuals(x[count:]) ** 2), gradient[:count], curvature

    def fall_without(self, point):
        """How far the minimum falls if one point is left out."""
        kept = np.arange(len(self.observed)) != point
        return self.chi2 - np.sum(self._residuals(self._minimise(self._best, kept), kept) ** 2)

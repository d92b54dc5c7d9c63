"""The shapes of a spectrum, their arguments and their parameters, from the analysis's keys."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.config.spectrum import ShapeSection, SpectrumSection
from scanfit.errors import InputError, Warn, about, nearest
from scanfit.expressions import Expression, constant
from scanfit.expressions.nodes import Name
from scanfit.loading.models.parameters import read_parameter
from scanfit.loading.tables.rows import TableRows, require_finite
from scanfit.spectra import Binned, Component, ShapeParameter, SpectrumModel, shapes
from scanfit.spectra.templates import Template

# For the key of each shape, its arguments by name, in the order in which the shape takes them.
Arguments = Mapping[str, Mapping[str, Expression]]

# The column that tells a template which point it serves.
TEMPLATE_NUMBER = "_number_of_the_point_"

_REQUIRED = {
    "gaussian": ("mean", "sigma"),
    "crystal-ball": ("mean", "sigma", "alpha", "n"),
    "voigtian": ("mean", "width", "sigma"),
    "template": (),
    "chebyshev": ("coefficients",),
    "exponential": ("slope",),
    "argus": ("end", "slope"),
    "formula": ("formula",),
}
_DEFAULTS = {"template": {"shift": 0.0, "smear": 0.0}, "argus": {"power": 0.5}}
_SECOND_TAIL = ("alpha_high", "n_high")
_TEMPLATE_INPUTS = ("ntuple", "cut", "weight", "variable", "histogram")
_FUNCTIONS: dict[str, shapes.Shape] = {
    "gaussian": shapes.gaussian,
    "crystal-ball": shapes.crystal_ball,
    "voigtian": shapes.voigtian,
    "chebyshev": shapes.chebyshev,
    "exponential": shapes.exponential,
    "argus": shapes.argus,
}
# Where a fit to a peak with no tails ends. A parameter that is such an argument gets this limit.
_LEAST = {"n": 0.01, "n_high": 0.01, "width": 0.0}
# What rounding can leave below 0, as a share of a shape's largest bin.
_ROUNDING = 1e-6


def keys_of_shape(shape: str) -> tuple[str, ...]:
    """All the keys that a shape can take beside `shape`; none for an unknown one."""
    others = {"crystal-ball": _SECOND_TAIL, "template": _TEMPLATE_INPUTS}.get(shape, ())
    return *_REQUIRED.get(shape, ()), *others, *_DEFAULTS.get(shape, {})


def shape_arguments(key: str, given: ShapeSection, rows: TableRows) -> dict[str, Expression]:
    """The arguments of one shape, in its own order. A key that is missing or has no use is refused."""
    written = {name: value for name, value in given if value is not None and name != "shape"}
    names, defaults = _REQUIRED[given.shape], _DEFAULTS.get(given.shape, {})
    known = keys_of_shape(given.shape)
    for name in written:
        if name not in known:
            raise InputError(
                f"{key}.{name}: the shape {given.shape!r} has no such key; it takes {', '.join(known)}"
            )
    if given.shape == "template":
        _check_template(key, given)
    if written.keys() & _SECOND_TAIL:
        names += _SECOND_TAIL
    for name in names:
        if name not in written:
            raise InputError(f"{key}.{name}: the shape {given.shape!r} needs this key")
    texts = {name: (defaults | written)[name] for name in (*names, *defaults)}
    if given.coefficients is not None:
        texts = {f"coefficients[{place}]": text for place, text in enumerate(given.coefficients)}
    arguments = {}
    for name, text in texts.items():
        with about(f"{key}.{name}"):
            arguments[name] = rows.parse(text) if isinstance(text, str) else constant(text)
    return arguments


def _check_template(key: str, given: ShapeSection) -> None:
    if (given.ntuple is None) == (given.histogram is None):
        raise InputError(f"{key}: a template needs either ntuple or histogram")
    for name in "cut", "weight", "variable":
        if given.histogram is not None and getattr(given, name) is not None:
            raise InputError(f"{key}.{name}: the template comes from a histogram, so this has no use")


def shape_of(given: ShapeSection, arguments: Sequence[Expression]) -> Component:
    """Any shape but a template."""
    if given.shape == "formula":
        formula = arguments[0]
        names = tuple(sorted((formula.names | formula.optional_names) - {"x"}))
        return Component(shapes.Formula(formula, names), tuple(Expression(it, Name(it)) for it in names))
    function = _FUNCTIONS[given.shape] if given.alpha_high is None else shapes.double_crystal_ball
    return Component(function, tuple(arguments))


def _names(name: str, argument: Expression) -> frozenset[str]:
    """The names that an argument needs values for. A formula gets its x from the fit."""
    return argument.names - {"x"} if name == "formula" else argument.names


def read_shape_parameters(
    key: str, given: SpectrumSection, arguments: Arguments, warn: Warn
) -> tuple[ShapeParameter, ...]:
    listed = [it for shape in arguments.values() for it in shape.items()]
    used = {name for _, argument in listed for name in argument.names | argument.optional_names}
    reserved = {"W": "the energy"} | ({"x": "the variable of a formula"} if "formula" in dict(listed) else {})
    parameters = []
    for name, section in given.parameters.items():
        own_key = f"{key}.parameters.{name}"
        if name in reserved:
            raise InputError(f"{own_key}: {name} is {reserved[name]}; give the parameter another name")
        checked = read_parameter(own_key, section, warn)
        if name not in used:
            warn(f"{own_key}: no shape uses this parameter.")
            continue
        natural = [_LEAST[role] for role, it in listed if role in _LEAST and it.tree == Name(name)]
        lower = max([checked.lower, *(it for it in natural if it <= section.value and it < checked.upper)])
        parameters.append(
            ShapeParameter(
                name,
                section.value,
                section.fixed,
                lower,
                checked.upper,
                section.step,
                checked.constraint,
                section.per_point,
            )
        )
    return tuple(parameters)


def read_columns(
    arguments: Arguments, parameters: Sequence[ShapeParameter], rows: TableRows, energies: Array
) -> dict[str, Array]:
    """Every name in the arguments that is not a parameter, at the points."""
    own = [it.name for it in parameters]
    columns = {"W": energies, TEMPLATE_NUMBER: np.arange(len(energies), dtype=float)}
    for key, shape in arguments.items():
        for name, argument in shape.items():
            needed = _names(name, argument) | argument.optional_names.intersection(rows.names)
            with about(f"{key}.{name}"):
                for used in sorted(argument.text_names & {*own, "W", "x"}):
                    raise InputError(f"{used!r} is a number, so it cannot be compared with text")
                for used in sorted(needed - {*own, "W"}):
                    if not rows.has(used):
                        hint = nearest(used, [*own, *rows.names])
                        raise InputError(
                            f"{used!r} is neither in the spectrum's parameters nor a column{hint}"
                        )
                    columns[used] = _column(used, used in argument.text_names, rows)
    return columns


def _column(name: str, is_text: bool, rows: TableRows) -> Array:
    if is_text:
        return np.array(rows.texts(name, rows.needed))[rows.needed]
    values = rows.column(name)
    require_finite(values, rows.needed)
    return values[rows.needed]


def peak_width(
    given: ShapeSection, arguments: Mapping[str, Expression], starts: Mapping[str, Any]
) -> float | None:
    """The least width of the signal at the starting values, if its shape has one."""
    if given.sigma is None:
        return None
    with np.errstate(all="ignore"):
        widths = np.abs(arguments["sigma"].evaluate(starts))
        if given.width is not None:
            widths = widths + np.abs(arguments["width"].evaluate(starts)) / 2
    least = float(np.min(widths))
    return least if least > 0 else None


def check_starts(
    model: SpectrumModel, bins: Binned, arguments: Arguments, describe: Callable[[int], str]
) -> None:
    """Refuse a shape that is no density at the starting values."""
    _check_mean(*next(iter(arguments.items())), model, bins, describe)
    values, points = model.starts(bins.points)[None], np.arange(bins.points)[None]
    for number, (key, shape) in enumerate(arguments.items()):
        integrals = model.integrals(number, values, points, bins.edges)[0]
        if isinstance(model.components[number].shape, Template):
            integrals = np.maximum(integrals, 0)  # interpolation swings a little beside a step
        largest = integrals.max(axis=1)
        causes = {
            "it has no value": ~np.isfinite(integrals).all(axis=1),
            "it is negative in part of the range": integrals.min(axis=1) < -_ROUNDING * np.abs(largest),
            "it is 0 in the whole range": largest <= 0,
        }
        for cause, bad in causes.items():
            if bad.any():
                point = int(np.argmax(bad))
                where = "" if bad.all() else f" at {describe(point)}"
                raise InputError(f"{key}: {cause}{where}, with {_starting_values(model, shape, point)}")


def _at_start(model: SpectrumModel, argument: Expression, point: int) -> float:
    starts = {name: column[point] for name, column in model.columns.items()}
    with np.errstate(all="ignore"):
        return float(argument.evaluate(starts | {it.name: it.value for it in model.parameters}))


def _starting_values(model: SpectrumModel, shape: Mapping[str, Expression], point: int) -> str:
    if "formula" in shape:
        return "the starting values"
    shown = ", ".join(f"{name} = {_at_start(model, it, point):g}" for name, it in shape.items())
    return f"the starting values {shown}"


def _check_mean(
    key: str,
    shape: Mapping[str, Expression],
    model: SpectrumModel,
    bins: Binned,
    describe: Callable[[int], str],
) -> None:
    """A tail alone can be normalised to the range, and would then give a yield that means nothing."""
    low, high = bins.edges[0, [0, -1]]
    for point in range(bins.points if "mean" in shape else 0):
        mean = _at_start(model, shape["mean"], point)
        if abs(mean - (low + high) / 2) > high - low:
            raise InputError(
                f"{key}.mean: at {describe(point)} it is {mean:g}, far outside the range {low:g} to {high:g}"
            )

"""The [parameters] and [derived] tables."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from scanfit.config.parameters import ParameterSection
from scanfit.config.schema import AnalysisFile
from scanfit.cost.parameters import Parameter, Parameters
from scanfit.errors import InputError, Warn, about, nearest
from scanfit.expressions import Expression
from scanfit.loading.models.definitions import open_formula
from scanfit.models.vocabulary import Vocabulary, require_real


def read_parameters(file: AnalysisFile, vocabulary: Vocabulary, warn: Warn) -> Parameters:
    for section in "parameters", "derived":
        for name in getattr(file, section):
            if not (name.isidentifier() and name.isascii()) or name in ("W", "and", "or", "not"):
                raise InputError(
                    f"{section}.{name}: a name is ASCII letters, digits and _, starts with no digit and is "
                    "not W, and, or or not; its label can be any text"
                )
    declared = {
        name: read_parameter(f"parameters.{name}", given, warn) for name, given in file.parameters.items()
    }
    derived = {}
    for name, given in file.derived.items():
        with about(f"derived.{name}"):
            if name in declared:
                raise InputError("a parameter has this name too")
            derived[name] = vocabulary.write_out(
                open_formula(given.value), vocabulary.parameters.__contains__
            )
            require_real(derived[name])
    known = list(declared)
    for name in derived:
        with about(f"derived.{name}"):
            _check_order(name, derived, known)
        known.append(name)
    return Parameters(declared, derived)


def read_parameter(key: str, given: ParameterSection, warn: Warn) -> Parameter:
    lower = -np.inf if given.min is None else given.min
    upper = np.inf if given.max is None else given.max
    if lower >= upper:
        raise InputError(
            f"{key}: min ({lower:g}) must be below max ({upper:g}); to hold it, write fixed = true"
        )
    if not lower <= given.value <= upper:
        raise InputError(f"{key}: the value {given.value:g} is outside min and max ({lower:g} to {upper:g})")
    if given.constraint is not None and not 1e-150 < given.constraint < 1e150:
        raise InputError(f"{key}.constraint: {given.constraint:g} is too extreme to be squared")
    if given.fixed and given.constraint is not None:
        warn(f"{key} is fixed, so its constraint adds nothing to any error.")
    return Parameter(
        given.value, given.fixed, lower, upper, given.step, None if given.fixed else given.constraint
    )


def _check_order(name: str, derived: Mapping[str, Expression], known: Collection[str]) -> None:
    for text in sorted(derived[name].text_names):
        raise InputError(f"{text!r} is compared with text, but parameters are numbers")
    for used in sorted(derived[name].names - set(known)):
        if used == "W":
            raise InputError("it depends on W, but a derived quantity is one number; make it a definition")
        if used not in derived:
            raise InputError(f"there is no parameter or derived name {used!r}{nearest(used, known)}")
        paths, seen = [[name, used]], {used}
        for path in paths:
            if path[-1] == name:
                raise InputError(f"this definition is circular: {' -> '.join(path)}")
            following = sorted(derived[path[-1]].names & derived.keys() - seen)
            seen.update(following)
            paths += [[*path, step] for step in following]
        raise InputError(f"it uses {used!r}, which is defined after it; move that one up")


def hold_unused(parameters: Parameters, in_models: Collection[str], warn: Warn) -> Parameters:
    """A free parameter that nothing refers to cannot be fitted, and is most often a misspelling."""
    used = parameters.behind([*in_models, *parameters.derived])
    declared = dict(parameters.declared)
    for name, parameter in parameters.declared.items():
        if name in used:
            continue
        if parameter.fixed or parameter.constraint:
            warn(f"parameters.{name}: no model uses this parameter.")
        else:
            warn(
                f"parameters.{name}: no model uses this parameter, so the data cannot determine it; "
                "it is held fixed."
            )
            declared[name] = replace(parameter, fixed=True)
    return Parameters(declared, parameters.derived)

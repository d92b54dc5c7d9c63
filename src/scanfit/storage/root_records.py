"""What the ROOT file of a result or of a study holds."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import uproot

from scanfit.arrays import Array
from scanfit.errors import InputError
from scanfit.results.contents import estimates_of, names_with_pulls
from scanfit.results.fit import Estimate, Result
from scanfit.results.labels import quantity_of
from scanfit.results.names import root_keys
from scanfit.results.points import covariance_parts
from scanfit.results.studies import Contour, Profile, Solutions, Toys
from scanfit.results.variations import Variations
from scanfit.storage.histograms import bin_edges
from scanfit.storage.root_bytes import Tree, root_file
from scanfit.storage.root_channels import LINE, POINTS, Entries, channel_entries, marked, step_entries
from scanfit.storage.root_labels import root_label
from scanfit.storage.root_objects import Axis, Look, graph, histogram, symmetric_matrix

DENSE_POINTS = 1000  # up to here V takes at most 4 MB
MOST_DENSE_POINTS = 16_000  # ROOT cannot store an object of more than 1 GiB

_MAP = Look("COLZ")
_JUST_BELOW_ZERO = -1e-9  # ROOT leaves a cell of zero blank, unless the scale starts below it


def result_file(result: Result, summary: str, *, dense: bool) -> bytes:
    """The ROOT file of a result.

    Parameters
    ----------
    result
        The result of a fit.
    summary
        The record as JSON. It goes into the file, so that the file alone can be read back.
    dense
        Whether to store V as a matrix, however many points there are.

    Returns
    -------
    bytes
        The whole file.
    """
    return _file([*_fit(result, with_steps=True), *_data_covariance(result, dense)], summary)


def study_file(study: Profile | Contour | Solutions | Toys | Variations, summary: str) -> bytes:
    """The ROOT file of a study.

    Parameters
    ----------
    study
        The result of a study.
    summary
        The record as JSON. It goes into the file, so that the file alone can be read back.

    Returns
    -------
    bytes
        The whole file.
    """
    match study:
        case Profile():
            return _file(_profile(study), summary)
        case Contour():
            return _file(_contour(study), summary)
        case Solutions():
            return _file(_solutions(study), summary)
        case Toys():
            return _file(_toys(study), summary)
        case Variations():
            return _file(_variations(study), summary)


def read_summary(path: Path) -> str:
    """The JSON text that a ROOT file of ours carries."""
    with path.open("rb") as stream:
        try:
            with uproot.open(stream) as file:
                summary = file.get("summary")
        except Exception:  # uproot has no error of its own for a damaged file
            raise InputError("it is damaged, or not a ROOT file") from None
    if not isinstance(summary, str):
        raise InputError("scanfit did not write this ROOT file: it has no text named 'summary'")
    return str(summary)


def _file(entries: Iterable[tuple[str, object]], summary: str) -> bytes:
    return root_file([*entries, ("summary", summary)])


def _numbers(values: Iterable[float | None]) -> Array:
    return np.array(list(values), dtype=float)


def _estimates(title: str, estimates: Mapping[str, Estimate], result: Result) -> Tree:
    rows = estimates.values()
    branches = {
        "name": list(estimates),
        "value": _numbers(row.value for row in rows),
        "error": _numbers(row.error for row in rows),
        "fixed": np.array([row.fixed for row in rows], dtype=bool),
        "at_limit": np.array([row.at_limit for row in rows], dtype=bool),
        "approximate_budget": np.array(
            [name in result.approximate_budgets for name in estimates], dtype=bool
        ),
    }
    if any(row.lower is not None or row.upper is not None for row in rows):
        branches |= {
            "lower": _numbers(row.lower for row in rows),
            "upper": _numbers(row.upper for row in rows),
        }
    return Tree(marked(title, result), branches)


def _fit(result: Result, *, with_steps: bool) -> Entries:
    yield "parameters", _estimates("Parameters", result.parameters, result)
    yield "derived", _estimates("Derived quantities", result.derived, result)
    yield "covariance", symmetric_matrix("Covariance of the free parameters", result.covariance)
    # A histogram needs a bin, even when no parameter is free.
    correlation = result.correlation if result.free else np.zeros((1, 1))
    axis = Axis("", np.arange(len(correlation) + 1.0), result.free)
    title = marked("Correlation of the free parameters", result)
    yield "correlation", histogram(title, [axis, axis], "", correlation, _MAP, limits=(-1, 1))
    if all(channel.chi2 is not None for channel in result.channels.values()):
        yield "chi2_shares", _chi2_shares(result)
    for name, key in root_keys(result.channels).items():
        yield from _inside(f"channels/{key}", channel_entries(result, name))
        if with_steps:
            yield from _inside(f"channels/{key}", step_entries(result, name))


def _chi2_shares(result: Result) -> Tree:
    channels = result.channels.values()
    branches = {
        "name": list(result.channels),
        "points": np.array([len(channel.rows) for channel in channels], dtype=np.int64),
        "chi2": _numbers(channel.chi2 for channel in channels),
    }
    return Tree(marked("Each channel's share of chi2", result), branches)


def _inside(directory: str, entries: Entries) -> Entries:
    return ((f"{directory}/{key}", entry) for key, entry in entries)


def _data_covariance(result: Result, dense: bool) -> Entries:
    sizes = [len(channel.rows) for channel in result.channels.values()]
    if dense and sum(sizes) > MOST_DENSE_POINTS:
        raise InputError(
            f"ROOT cannot hold the dense covariance of {sum(sizes):,} points, only of {MOST_DENSE_POINTS:,}"
        )
    if dense or sum(sizes) <= DENSE_POINTS:
        yield "data_covariance", symmetric_matrix(_covariance_title(result), result.data_covariance())
    if sum(sizes) > DENSE_POINTS:
        sites, local, common = covariance_parts(result.channels, as_fitted=True)
        branches = {
            "channel": np.repeat(np.arange(len(sizes), dtype=np.int32), sizes),
            "site": sites.astype(np.int64),
            # A branch cannot be an array of no elements.
            "local": local if local.size else np.zeros((len(sites), 1)),
            "common": common if common.size else np.zeros((len(sites), 1)),
        }
        title = "V(i,j) = (site(i) == site(j)) * local(i).local(j) + common(i).common(j)"
        yield "data_covariance_parts", Tree(title, branches)


def _covariance_title(result: Result) -> str:
    units = {quantity_of(channel, result.units).unit for channel in result.channels.values()}
    mixed = ", in the product of the units of the two points' channels" if len(units) > 1 else ""
    return f"V at the best fit{mixed}"


def _profile(profile: Profile) -> Entries:
    label = root_label(profile.parameter, profile.label)
    titles = (f"Profile of {label} ({profile.method})", label, "#Delta#chi^{2}")
    yield "profile", graph(titles, profile.values, profile.delta_chi2, LINE)


def _contour(contour: Contour) -> Entries:
    x, y = map(root_label, contour.parameters, contour.labels)
    axes = [Axis(x, bin_edges(contour.x)), Axis(y, bin_edges(contour.y))]
    title = f"#Delta#chi^{{2}} ({contour.method})"
    limits = (
        _JUST_BELOW_ZERO,
        np.max(contour.delta_chi2, where=np.isfinite(contour.delta_chi2), initial=1.0),
    )
    yield "delta_chi2", histogram(title, axes, "", contour.delta_chi2, _MAP, limits=limits)
    yield "best", graph(("Best fit", x, y), _numbers(contour.best[:1]), _numbers(contour.best[1:]), POINTS)
    for level, lines in contour.lines.items():
        for number, line in enumerate(lines, 1):
            titles = (f"{level} contour ({contour.method})", x, y)
            key = f"contour_{level.rstrip('%').replace('.', '_')}/line_{number}"
            yield key, graph(titles, line[:, 0], line[:, 1], LINE)


def _with_columns(own: dict[str, Any], columns: Mapping[str, Mapping[str, Array]]) -> dict[str, Any]:
    """`own` and a branch for each suffix and parameter. A name that is taken gets a leading underscore."""
    branches = dict(own)
    for suffix, arrays in columns.items():
        for name, array in arrays.items():
            branch = name + suffix
            while branch in branches:
                branch = f"_{branch}"
            branches[branch] = array
    return branches


def _solutions(found: Solutions) -> Entries:
    results = found.solutions
    estimates = [estimates_of(result) for result in results]
    names = estimates[0] if results else {}
    own = {
        "chi2": _numbers(result.chi2 for result in results),
        "valid": np.array([result.valid for result in results], dtype=bool),
        "local_minimum": np.arange(len(results)) >= found.equally_good,
    }
    columns = {
        "": {name: _numbers(row[name].value for row in estimates) for name in names},
        "_error": {name: _numbers(row[name].error for row in estimates) for name in names},
    }
    yield "solutions", Tree("Solutions, best first", _with_columns(own, columns))
    for number, result in enumerate(results, 1):
        yield from _inside(f"solution_{number}", _fit(result, with_steps=False))


def _toy_pulls(toys: Toys) -> dict[str, Array]:
    """Every toy's pull, and NaN where it means nothing."""
    meaningful = names_with_pulls(toys)
    pulls = {}
    for name, true in toys.truth.items():
        with np.errstate(all="ignore"):
            pull = (toys.values[name] - true) / toys.errors[name]
        pulls[name] = np.where(toys.valid & np.isfinite(pull) & (name in meaningful), pull, np.nan)
    return pulls


def _toys(toys: Toys) -> Entries:
    own = {"toy": toys.index.astype(np.int64), "valid": toys.valid, "chi2": toys.chi2}
    columns = {"": toys.values, "_error": toys.errors, "_pull": _toy_pulls(toys)}
    seed = f"seed {toys.seed}"
    if toys.seeds is not None:
        own["seed"], seed = toys.seeds.astype(np.int64), "several seeds"
    yield "toys", Tree(f"Toys ({toys.method}, {seed})", _with_columns(own, columns))
    yield "truth", Tree("True values", {"name": list(toys.truth), "value": _numbers(toys.truth.values())})


def _variations(study: Variations) -> Entries:
    fits = study.variations.values()
    own = {
        "name": list(study.variations),
        "group": [it.group for it in fits],
        "check": np.array([it.kind == "check" for it in fits], dtype=bool),
        "valid": np.array([it.valid for it in fits], dtype=bool),
        "chi2": _numbers(it.chi2 for it in fits),
        "ndf": np.array([it.ndf for it in fits], dtype=np.int64),
        "delta_chi2": _numbers(it.delta_chi2 for it in fits),
        "delta_ndf": _numbers(it.delta_ndf for it in fits),
        "significance": _numbers(it.significance for it in fits),
    }
    shifts = {name: _numbers(it.shifts.get(name) for it in fits) for name in study.names}
    yield "variations", Tree("Varied less nominal values", _with_columns(own, {"": shifts}))
    mark = "" if study.complete else " (INCOMPLETE)"
    groups = study.groups
    errors = {name: _numbers(group[name] for group in groups.values()) for name in study.names}
    yield "groups", Tree(f"Error from each group{mark}", _with_columns({"name": list(groups)}, {"": errors}))
    total = {"name": list(study.total), "error": _numbers(study.total.values())}
    yield "total", Tree(f"Error from all variations{mark}", total)
    point_total, bare_total = study.point_total, study.bare_total
    for name, key in root_keys(study.nominal.channels).items():
        points = {"energy": study.nominal.channels[name].energy, "error": point_total[name]}
        points |= {"bare_error": bare_total[name]} if name in bare_total else {}
        yield (
            f"point_total/{key}",
            Tree(f"Error of each Born value from all variations{mark}", points),
        )

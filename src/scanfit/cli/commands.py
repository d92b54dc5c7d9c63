"""One function for each command. Each returns whether its outcome is valid."""

import json
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import scanfit
from scanfit.errors import FitError, InputError
from scanfit.progress import show_progress
from scanfit.reporting.display import print_record, print_table
from scanfit.storage.folders import check_writable

if TYPE_CHECKING:
    from scanfit.results.studies import Study

# Of a profile over a given range: enough for a smooth plot, and more than anyone would wait for.
VALUES_IN_A_RANGE, MOST_VALUES = 41, 100_000


def _sharing(options: Namespace) -> dict[str, Any]:
    return {"workers": options.workers, "scheduler": options.scheduler, "progress": True}


@contextmanager
def _running(options: Namespace) -> Iterator[dict[str, Any]]:
    """The keywords for a study with a checkpoint. The checkpoint goes when the block has run to its end."""
    from scanfit.checkpoints.recording import CheckpointFolder

    folder = CheckpointFolder(options.output)
    try:
        yield {"method": options.method, "checkpoint": folder, **_sharing(options)}
    except FitError:
        folder.discard()  # the same command would only end the same way
        raise
    except KeyboardInterrupt:
        _say("To go on from the checkpoint, run the same command again.")
        raise
    folder.discard()


def _load(options: Namespace, *, variations: bool = False) -> "scanfit.Analysis":
    if hasattr(options, "output"):
        check_writable(options.output)
    return scanfit.load(options.file, variations=variations, **_sharing(options))


def _say(text: str) -> None:
    sys.stdout.flush()
    print(text, file=sys.stderr)


def _warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        _say(f"warning: {warning}")


def _show(record: "scanfit.Result | Study", warnings: Iterable[str], options: Namespace) -> None:
    print_record(record)
    _warn(warnings)
    _say(
        f"Written to {options.output}"
        + (f"; open {Path(options.output, 'report.html')}" if options.plots else "")
    )


def _finish(study: "Study", warnings: Iterable[str], options: Namespace) -> None:
    with show_progress(True, "Saving"):
        study.save(options.output, plots=options.plots)
    _show(study, warnings, options)


def _suggest_fit(path: Path) -> None:
    _say(f"Written. To fit it: scanfit fit {shlex.quote(str(path))}")


def example(options: Namespace) -> bool:
    _suggest_fit(scanfit.write_example(options.name, options.folder))
    return True


def inspect(options: Namespace) -> bool:
    rows = [
        (offer.name, offer.kind, offer.detail, offer.usage) for offer in scanfit.inspect_file(options.file)
    ]
    print_table(options.file, ("name", "kind", "holds", "in an analysis file"), rows)
    return True


def check(options: Namespace) -> bool:
    from scanfit.storage.json_records import check_json

    with redirect_stdout(sys.stderr):  # a model may print
        checked = _load(options, variations=True).check()
    if options.json:
        print(check_json(checked))
    else:
        print_record(checked)
    _warn(checked.warnings)
    return True


def fit(options: Namespace) -> bool:
    result = _load(options).fit(method=options.method, minos=options.minos, progress=True)
    with show_progress(True, "Saving"):
        result.save(options.output, plots=options.plots, dense=options.dense)
    _show(result, result.warnings, options)
    return result.valid


def compare(options: Namespace) -> bool:
    comparison = _load(options).compare(progress=True)
    results = comparison.results
    shared = set.intersection(*(set(result.warnings) for result in results.values()))
    warnings = [
        text if text in shared else f"{name}: {text}" for name, it in results.items() for text in it.warnings
    ]
    _finish(comparison, warnings, options)
    return all(result.valid for result in results.values())


def profile(options: Namespace) -> bool:
    with _running(options) as how:
        study = _profile(options, how) if options.second is None else _contour(options, how)
        _finish(study, study.warnings, options)
    if isinstance(study, scanfit.Profile) and study.null is not None:
        return study.significance is not None
    return study.valid


def _profile(options: Namespace, how: dict[str, Any]) -> "scanfit.Profile":
    import numpy as np

    if options.points is not None and (options.range is None or not 2 <= options.points <= MOST_VALUES):
        raise InputError(
            f"--points takes 2 to {MOST_VALUES:,} values, and needs --range; "
            "without, the profile finds its own"
        )
    values = None
    if options.range is not None:
        values = np.linspace(options.range[0], options.range[1], options.points or VALUES_IN_A_RANGE)
    return _load(options).profile(
        options.parameter,
        values=values,
        confidence_level=options.upper_limit,
        null=options.null,
        **how,
    )


def _contour(options: Namespace, how: dict[str, Any]) -> "scanfit.Contour":
    for name in "range", "upper_limit", "null":
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} applies to one parameter, not to a contour")
    grid = {} if options.points is None else {"points": options.points}
    return _load(options).contour(options.parameter, options.second, **grid, **how)


def solutions(options: Namespace) -> bool:
    with _running(options) as how:
        found = _load(options).solutions(starts=options.starts, seed=options.seed, **how)
        options.plots &= not found.interrupted
        _finish(found, found.warnings, options)
        if found.interrupted:
            raise KeyboardInterrupt
    return found.solutions[0].valid


def toys(options: Namespace) -> bool:
    with _running(options) as how:
        drawn = _load(options).toys(options.n, seed=options.seed, share=options.share, **how)
        options.plots &= not drawn.missing and drawn.share is None
        _finish(drawn, drawn.warnings, options)
        if drawn.missing:
            raise KeyboardInterrupt
    if drawn.share:
        _say(f"When all shares are done: scanfit merge {shlex.quote(options.output)}")
    return drawn.failed < drawn.toys


def merge(options: Namespace) -> bool:
    if options.output is None:
        if len(options.inputs) > 1 or Path(options.inputs[0]).is_file():
            raise InputError("say where to write the merged toys, with -o DIR")
        options.output = options.inputs[0]
    merged = scanfit.merge_toys(options.inputs, partial=options.partial)
    _finish(merged, merged.warnings, options)
    return merged.failed < merged.toys


def vary(options: Namespace) -> bool:
    with _running(options) as how:
        variations = _load(options, variations=True).vary(**how)
        variations.nominal.save(options.output)
        _finish(variations, variations.warnings, options)
    return variations.complete


def reduce(options: Namespace) -> bool:
    from scanfit.reduction.folder import check_replaceable

    check_replaceable(Path(options.output))
    analysis = _load(options, variations=True)
    path = analysis.reduce(options.output)
    _warn(analysis.warnings)
    _suggest_fit(path)
    return True


def report(options: Namespace) -> bool:
    scanfit.write_report(options.folder)
    _say(f"Written; open {Path(options.folder, 'report.html')}")
    return True


def export(options: Namespace) -> bool:
    from scanfit.exporting import record_to_export, solutions_to_export

    folders = {name: getattr(options, name) for name in ("hepdata", "latex", "csv", "line_shape")}
    if not any(folders.values()):
        raise InputError("say what to export: --hepdata DIR, --latex DIR, --csv DIR or --line-shape DIR")
    record = record_to_export(options.folder)
    scanfit.export(record, solutions=solutions_to_export(options.folder, record), **folders)
    if isinstance(record, scanfit.Variations):
        sound, doubt = record.complete, "The total of the variations is incomplete"
    else:
        sound, doubt = record.valid, "This fit is not valid"
    _warn([] if sound else [f"{doubt}, and the export is marked so."])
    _say(f"Written to {', '.join(dict.fromkeys(filter(None, folders.values())))}")
    return sound


def schema(options: Namespace) -> bool:
    from scanfit.config.schema import AnalysisFile

    print(json.dumps(AnalysisFile.model_json_schema(), indent=1))
    return True

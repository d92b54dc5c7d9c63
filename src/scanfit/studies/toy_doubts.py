"""When the pulls of toys are biased, or mean nothing."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.outcome.propagation import Reported
from scanfit.results.studies import ToyNotes, Toys

# With more than this share of the toys left out or at a limit, the rest is no fair sample.
HARMLESS_SHARE = 0.05
MOST_REASONS = 3
# A phase lies at most half a period from the truth. With a larger error than this share of the period,
# that cuts off the pulls within three standard deviations.
LARGEST_PHASE_ERROR = 1 / 6
# A number that stands alone in a message, and is no part of a name or an index.
NUMBER = re.compile(r"(?<![\w\[])-?\d[\d.]*(e[-+]?\d+)?")


def meaningless_pulls(minimum: Minimum, truth: Reported) -> dict[str, str]:
    """For each quantity whose pulls cannot be expected to be a unit Gaussian, the reason."""
    free, periods = minimum.cost.parameters.free, minimum.cost.predictor.periods
    troubles = dict.fromkeys(sorted(minimum.at_limit), "is at its limit in the best fit")
    for index in np.flatnonzero(minimum.errors > LARGEST_PHASE_ERROR * 2 * np.pi).tolist():
        if 0 < LARGEST_PHASE_ERROR * periods.of(index) < minimum.errors[index]:
            troubles[index] = "is a phase that the data hardly determine"
    reasons = {}
    for name, error, gradient in zip(truth.names, truth.errors, truth.gradients, strict=True):
        causes = [index for index in troubles if gradient[index] != 0]
        if causes:
            subject = "it" if name in free else f"it depends on {free[causes[0]]}, which"
            reasons[name] = f"{subject} {troubles[causes[0]]}"
        elif not error > 0:
            reasons[name] = "it has no error in the best fit"
    return reasons


def failed_fits(failures: Sequence[str | None]) -> Iterator[str]:
    """`failures` has each toy's reason, or None for a valid fit."""
    by_kind: dict[str, list[str]] = {}
    for failure in filter(None, failures):
        by_kind.setdefault(NUMBER.sub("", failure), []).append(failure)
    failed = sum(map(len, by_kind.values()))
    if not failed:
        return
    summary = f"{failed} of {len(failures)} fits failed, and are left out of the pulls."
    if HARMLESS_SHARE * len(failures) < failed < len(failures):
        summary += f" That is more than {HARMLESS_SHARE:.0%}, so the pulls and the coverage are biased."
    yield summary
    for alike in sorted(by_kind.values(), key=len, reverse=True)[:MOST_REASONS]:
        yield f"In {len(alike)} of them: {alike[0]}"


def _fits_at_a_limit(study: Toys, notes: ToyNotes) -> Iterator[str]:
    valid = study.toys - study.failed
    for name, at_limit in notes.at_limit.items():
        count = np.count_nonzero(at_limit & study.valid)
        if name not in study.without_pulls and count > HARMLESS_SHARE * valid:
            yield (
                f"{name} is at its limit in {count} of the {valid} valid fits, "
                "so its pulls cannot be a unit Gaussian."
            )


def warnings_of(study: Toys, notes: ToyNotes) -> list[str]:
    """The warnings about the best fit and about the finished toys."""
    failures = [*notes.failures, *[None] * (study.toys - study.failed)]
    return [*notes.fit_warnings, *failed_fits(failures), *_fits_at_a_limit(study, notes)]

"""Descends the plain χ² from seeded random starts, and collects the distinct end points."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial

import numpy as np
from scipy.special import chdtrc

from scanfit.arrays import Array
from scanfit.fitting.methods import EQUALLY_GOOD, Fitter
from scanfit.parallel import Executor, Progress, in_order
from scanfit.studies.solutions.endpoints import EndPoint, descend_from
from scanfit.studies.solutions.fitters import descending_fitter
from scanfit.studies.solutions.mirrors import mirror_images
from scanfit.studies.solutions.places import starts_across_the_scan
from scanfit.studies.solutions.starts import random_start
from scanfit.studies.solutions.symmetries import Symmetries

STARTS_A_ROUND = 48
# The analysis' own start, and 3 to 20 rounds.
LEAST_STARTS, MOST_STARTS = 1 + 3 * STARTS_A_ROUND, 1 + 20 * STARTS_A_ROUND
# The search ends after this many rounds with no new best solution, if each was reached this often.
# A further solution would then hardly have stayed hidden.
QUIET_ROUNDS, ENOUGH_HITS = 2, 3
# A model that cannot describe the data has ever new runaways and no solution. The search gives up on it if
# the p-value is below this, the lowest end point is not clean, and so many rounds have brought no lower χ².
POOR_FIT, FRUITLESS_ROUNDS = 1e-3, 4
# More best solutions than this are a flat valley, not interference.
MOST_BEST = 64
# Of the end points that are not clean, this many are followed up, within this χ² of the lowest of them.
MOST_UNCLEAN, UNCLEAN_RANGE = 12, 10
# A start is given up if its χ² stays above HOPELESS_FACTOR × (the best χ² + HOPELESS_MARGIN).
HOPELESS_FACTOR, HOPELESS_MARGIN = 10, 100
# A descent ends less exactly than a fit, so two end points are compared with errors this much wider.
DESCENT_INEXACTNESS = 3


class Search:
    """`found` holds the distinct end points so far, lowest first, and `tried` counts the starts."""

    def __init__(
        self, fitter: Fitter, symmetries: Symmetries, executor: Executor, progress: Progress
    ) -> None:
        self._fitter, self._symmetries = descending_fitter(fitter.problem), symmetries
        self._executor, self._progress = executor, progress
        self.found: list[EndPoint] = []
        self.tried = 0
        self.complete = False
        self._last_moved_at = np.inf  # the χ² of the end point whose states were last moved across the scan

    def run(self, starts: int | None, seed: int, also_from: Sequence[Array] = ()) -> None:
        """Try this many `starts`, or with None as many as it takes for the search to be complete.

        The analysis' own start comes first, and then the θ in `also_from`, which are not counted.
        """
        random, quiet_rounds = np.random.default_rng(seed), 0
        lowest_by_round: list[float] = []
        most = starts or MOST_STARTS
        given = [self._fitter.problem.parameters.start, *also_from]
        for end in self._ends_near(given):
            self._record(end)
        self.tried = 1
        while self.tried < most:
            before = self.leading()
            lowest_by_round.append(self.found[0].value if self.found else np.inf)
            # Past the least number, nobody knows when the search will end; so the worst case is shown.
            expected = starts or (LEAST_STARTS if self.tried < LEAST_STARTS else most)
            self._random_round(min(STARTS_A_ROUND, most - self.tried), random, expected)
            self._add_other_places()
            self._add_mirror_images()
            leading = self.leading()
            if len(leading) > MOST_BEST:
                break
            quiet_rounds = quiet_rounds + 1 if set(leading) <= set(before) else 0
            long_enough = quiet_rounds >= QUIET_ROUNDS and self.tried >= LEAST_STARTS
            self.complete = long_enough and all(end.hits >= ENOUGH_HITS for end in leading)
            if starts is None and (self.complete or self._is_fruitless(lowest_by_round)):
                break
        self._progress("Starts", self.tried, self.tried)

    def leading(self, least_hits: int = 2) -> list[EndPoint]:
        """The best clean minima, and the other end points that are as low and were reached repeatedly.

        Those may be minima where two solutions merge, or runaways such as a state that narrows onto a point.
        """
        ceiling = min((end.value for end in self.found if end.clean), default=np.inf) + EQUALLY_GOOD
        low = [end for end in self.found if end.value < ceiling]
        unclean = [end for end in low if not end.clean and end.hits >= least_hits]
        unclean = [end for end in unclean if end.value < unclean[0].value + UNCLEAN_RANGE][:MOST_UNCLEAN]
        return [end for end in low if end.clean or end in unclean] or self.found[:1]

    def _is_fruitless(self, lowest_by_round: list[float]) -> bool:
        """`lowest_by_round` has the lowest χ² before each round so far."""
        if len(lowest_by_round) < FRUITLESS_ROUNDS or not self.found or self.found[0].clean:
            return False
        lowest = self.found[0].value
        has_fallen = lowest < lowest_by_round[-FRUITLESS_ROUNDS] - EQUALLY_GOOD
        return not has_fallen and bool(chdtrc(self._fitter.problem.ndf, lowest) < POOR_FIT)

    def _random_round(self, count: int, random: np.random.Generator, expected: int) -> None:
        leading = self.leading()
        centres = [end.theta for end in leading] or [self._fitter.problem.parameters.start]
        starts: list[Array] = [
            random_start(self._fitter.predictor, self._symmetries, centres[number % len(centres)], random)
            for number in range(count)
        ]
        hopeless = _hopeless_beside(leading[0]) if leading else np.inf
        work = partial(descend_from, self._fitter, self._symmetries, hopeless=hopeless)
        ends: dict[int, EndPoint | None] = {}
        try:
            with closing(self._executor.map(work, starts)) as outcomes:
                for number, end in outcomes:
                    ends[number] = end
                    self.tried += 1
                    self._progress("Starts", self.tried, expected)
        finally:
            # After Ctrl-C too. In the order of the starts, so that the workers make no difference.
            for end in filter(None, (ends[number] for number in sorted(ends))):
                self._record(end)

    def _ends_near(self, starts: list[Array], hopeless: float = np.inf) -> list[EndPoint]:
        """The end points of starts that are no random ones."""
        work = partial(descend_from, self._fitter, self._symmetries, staged=False, hopeless=hopeless)
        return list(filter(None, in_order(self._executor, work, starts)))

    def _add_other_places(self) -> None:
        """Move each state across the scan, whenever there is a new best minimum."""
        best = next((end for end in self.found if end.clean), self.found[0] if self.found else None)
        if best is None or best.value > self._last_moved_at - EQUALLY_GOOD:
            return
        self._last_moved_at = best.value
        starts = starts_across_the_scan(self._fitter, self._symmetries, best, self._executor)
        for end in self._ends_near(starts, _hopeless_beside(best)):
            self._record(end)

    def _add_mirror_images(self) -> None:
        while original := next((end for end in self.leading() if not end.mirrored), None):
            original.mirrored = True
            images = list(map(self._symmetries.tidy, mirror_images(self._fitter.problem, original.theta)))
            for end in self._ends_near(images):
                end.mirrored = len(self.leading()) > MOST_BEST  # a flat valley has images without end
                self._record(end)

    def _record(self, new: EndPoint) -> None:
        old = next((old for old in self.found if self._same(old, new)), None)
        if old is None:
            self.found.append(new)
        else:
            old.hits, old.clean = old.hits + 1, old.clean or new.clean
            preferred = min(old, new, key=lambda end: (self._symmetries.flipped_signs(end.theta), end.value))
            old.theta, old.value = preferred.theta, preferred.value
        self.found.sort(key=lambda end: end.value)

    def _same(self, one: EndPoint, other: EndPoint) -> bool:
        if not abs(one.value - other.value) < EQUALLY_GOOD:
            return False
        errors = DESCENT_INEXACTNESS * np.fmin(one.errors, other.errors)
        return self._symmetries.same(one.theta, other.theta, errors)


def _hopeless_beside(best: EndPoint) -> float:
    return HOPELESS_FACTOR * (best.value + HOPELESS_MARGIN)

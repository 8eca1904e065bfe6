"""The near pairs a few runs of rows at a time, in memory that follows the ties and not the pairs.

Runs are cut and their signatures solved in an order that the data alone decides, so that results do not
depend on the number of threads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netexp.errors import TooMuchWork
from netexp.moments.base import Entrywise, Layer, Stream
from netexp.moments.pairs import WAYS_OUT, Listed, PairFinder
from netexp.moments.patterns import NO_GROUPS, Entries, OfClasses, Visit
from netexp.moments.portion import Portion
from netexp.runtime.limits import MAX_HUB, MAX_STREAMED
from netexp.runtime.progress import tracked
from netexp.runtime.threads import run_spans, thread_count, weighted_spans

_RUN = 2**20  # pairs
_RUNS_AT_ONCE = 12
_RUNS_IN_A_TASK = 2  # on a cluster, whose other cores have tasks of their own
_MOST_KNOWN = 2**19  # signatures; past that they hardly repeat, and are forgotten


class Ratios:
    """The ratios of the signatures that were met so far.

    `solve` finds them from a pair of units with each.
    """

    def __init__(self, solve: Callable[[np.ndarray], np.ndarray], levels: int) -> None:
        self._solve = solve
        self.levels = levels
        self._keys = np.empty((0, 2), dtype=np.uint64)
        self._ratios = np.empty((0, levels, levels))

    def of(self, runs: list[Listed], example: np.ndarray) -> list[np.ndarray]:
        from netexp.moments.signature_kernels import intern

        known = len(self._keys) if len(self._keys) < _MOST_KNOWN else 0
        keys = np.vstack([self._keys[:known], *(run.keys for run in runs)])
        number, first = intern(keys)
        if len(first) > known:
            ends = np.vstack([run.examples for run in runs])[first[known:] - known, :2]
            self._keys, self._ratios = (
                keys[first],
                np.vstack([self._ratios[:known], self._solve(example[ends])]),
            )
        return np.split(self._ratios[number[known:]], np.cumsum([len(run.keys) for run in runs[:-1]]))


@dataclass(frozen=True, eq=False)
class StreamedPairs(OfClasses, Stream):
    """Its tables are functions of the ratio. It corrects the `far` layer, as a stored one would."""

    finder: PairFinder
    ratios: Ratios
    far: Layer | None
    label: np.ndarray
    apart: np.ndarray = field(default_factory=lambda: NO_GROUPS)
    portion: Portion | None = None  # if given, the far layer is left to the far portions

    @property
    def classes(self) -> int:
        return len(self.finder.example)

    def _level_count(self, tables: Any) -> int:
        return self.ratios.levels

    def among(self, rows: np.ndarray) -> "StreamedPairs":
        far = self.far and replace(self.far, pattern=self.far.pattern.among(rows))
        return replace(self, far=far, label=self.label[rows])

    def across(self, group: np.ndarray, table: Any, known: dict[Any, Any]) -> list[tuple[Entries, Any]]:
        apart = np.zeros(self.classes, dtype=np.int32)
        apart[self.label] = group  # a class lies within one atom, which no group splits
        return [(replace(self, apart=apart), table)]

    def terms(self, function: Entrywise) -> list[tuple[Entries, Any]]:
        if self.far is None or self.portion is not None:
            return [(self, function)]
        return [(self.far.pattern, np.ascontiguousarray(function(self.far.ratio))), (self, function)]

    def each_run(
        self, tables: Sequence[Any], wanted: np.ndarray | None, visit: Visit, label: str
    ) -> list[Any]:
        finder = self.finder
        marked = np.zeros(self.classes, dtype=bool)
        marked[self.label if wanted is None else wanted] = True
        work = float(np.diff(finder.work)[marked].sum())
        if work > MAX_STREAMED * thread_count() or (finder.largest > MAX_HUB and work > MAX_HUB**2):
            raise TooMuchWork(f"{finder.describe_work(work)} would take too long. {WAYS_OUT}")
        lister = finder.lister(marked)
        spans = weighted_spans(finder.work, _RUN)
        at_once = _RUNS_AT_ONCE
        if self.portion is not None:
            at_once = _RUNS_IN_A_TASK
            spans = spans[self.portion.turn :: self.portion.turns] or [(0, 0)]
        coarse = [None if self.far is None else function(self.far.ratio) for function in tables]

        longest = max(finder.work[stop] - finder.work[start] for start, stop in spans)
        room = np.empty((min(at_once, len(spans)), 2, longest), dtype=np.int32)  # fresh memory is slow

        def visited(run: Listed, ratio: np.ndarray) -> Any:
            own = (
                function(ratio) - (0.0 if far is None else far[run.examples[:, 2]])
                for function, far in zip(tables, coarse)
            )
            return visit(*run.span, run.pointer, run.partners, run.signature, *own)

        def visit_all(some: Sequence[tuple[int, int]]) -> list[Any]:
            runs = run_spans(lambda *span: lister(*span, room[some.index(span)]), some)
            ready = dict(zip(some, zip(runs, self.ratios.of(runs, finder.example))))
            return run_spans(lambda *span: visited(*ready[span]), some)

        waves = [spans[at : at + at_once] for at in range(0, len(spans), at_once)]
        return [result for wave in tracked(map(visit_all, waves), len(waves), label) for result in wave]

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
from netexp.moments.patterns import NO_GROUPS, Entries, OfClasses, Pattern, Visit
from netexp.runtime.limits import MAX_HUB, MAX_STREAMED
from netexp.runtime.progress import tracked
from netexp.runtime.threads import even_spans, run_spans, thread_count, weighted_spans

_RUN = 2**20  # pairs
_RUNS_AT_ONCE = 12
_MOST_KNOWN = 2**19  # signatures; past that they hardly repeat, and are forgotten
_MOST_KEPT = 1.5e8  # entries of a matrix that is mostly zero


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
        far = [] if self.far is None else [(self.far.pattern, np.ascontiguousarray(function(self.far.ratio)))]
        return [*far, (self, function)]

    def sparse_terms(self, function: Entrywise) -> list[tuple[Entries, Any]]:
        """The entries that are not zero are stored, unless they too are very many."""
        from netexp.moments.subset_kernels import flagged_entries

        counts: list[int] = []

        def keep(start: int, stop: int, *run: np.ndarray) -> tuple[np.ndarray, ...]:
            if sum(counts) > _MOST_KEPT:
                raise OverflowError
            pointer, partners, signature, table = run
            flags = np.asarray(table.any(axis=(1, 2)))
            lengths, indices, signature = flagged_entries(start, stop, pointer, partners, signature, flags)
            counts.append(len(indices))
            return lengths, indices, (np.cumsum(flags, dtype=np.int32) - 1)[signature], table[flags]

        *far, near = self.terms(function)
        far = [(pattern, table) for pattern, table in far if table.any()]
        try:
            lengths, indices, signatures, tables = zip(
                *self.each_run([function], None, keep, "Finding conflicts")
            )
        except OverflowError:
            return [*far, near]
        if sum(counts) > _MOST_KEPT:
            return [*far, near]
        table, number = np.unique(np.vstack(tables), axis=0, return_inverse=True)
        numbers = np.split(number.ravel().astype(np.int32), np.cumsum([len(one) for one in tables]))
        pointer = np.cumsum(np.concatenate([[0], *lengths]))
        ends = np.cumsum([0, *map(len, indices)])
        entries = np.empty((2, ends[-1]), dtype=np.int32)

        def join(run: int, after: int) -> None:
            entries[0, ends[run] : ends[after]] = indices[run]
            entries[1, ends[run] : ends[after]] = numbers[run].take(signatures[run])

        run_spans(join, even_spans(len(indices), 1))
        pattern = Pattern(self.label, pointer, entries[0], entries[1])
        return [*far, (pattern, table)] if len(table) else far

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
        coarse = [None if self.far is None else function(self.far.ratio) for function in tables]

        longest = max(finder.work[stop] - finder.work[start] for start, stop in spans)
        room = np.empty((min(_RUNS_AT_ONCE, len(spans)), 2, longest), dtype=np.int32)  # fresh memory is slow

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

        waves = [spans[at : at + _RUNS_AT_ONCE] for at in range(0, len(spans), _RUNS_AT_ONCE)]
        return [result for wave in tracked(map(visit_all, waves), len(waves), label) for result in wave]

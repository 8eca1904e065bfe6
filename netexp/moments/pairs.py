"""The pairs of rows that share a column, grouped by signature: a sparse product that hashes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from scipy import sparse

from netexp.moments.patterns import Pattern
from netexp.moments.portion import EVERY_COLUMN
from netexp.runtime.limits import fits_in_memory, require_memory
from netexp.runtime.threads import Span, run_spans, weighted_spans

_NONE = np.empty(0, dtype=np.int32)
_FIRST_ROOM = 2**13  # signatures in a run
_WORTH_A_COPY = 100_000  # rows; with more, a few twins are not worth merging
WAYS_OUT = (
    "Remove its ties or cap the number of ties per unit, split it if it is a block or cluster, "
    "or narrow the population."
)


@dataclass(frozen=True, eq=False)
class Pairs:
    pattern: Pattern
    examples: np.ndarray  # signatures by the two units of one pair that has it
    mirror: np.ndarray  # the signature of (j, i) for that of (i, j)
    parent: np.ndarray | None


def distinct(
    indptr: np.ndarray, high: np.ndarray, low: np.ndarray, salt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Number rows by their salt and multiset of (high, low). Also give the first row of each number."""
    from netexp.moments.signature_kernels import intern, row_keys

    keys: Any = row_keys
    return intern(
        keys(
            indptr.astype(np.int64, copy=False),
            *(part if part.dtype == np.int8 else _int32(part) for part in (high, low)),
            _int32(salt),
        )
    )


def _int32(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=np.int32)


@dataclass(frozen=True, eq=False)
class Listed:
    """The pairs of a run of rows, with signatures that are numbered for this run alone."""

    span: Span
    pointer: np.ndarray  # where each row's pairs begin
    partners: np.ndarray
    signature: np.ndarray
    keys: np.ndarray  # for each signature
    examples: np.ndarray  # for each signature: a row, its partner and their signature in the coarser pairs


class PairFinder:
    """Pairs the `classes` (a label for each row of `tags`, and a row for each label) that share a column.

    Two pairs have one signature if they agree in their rows' `kind`, and in the tags and `setting` of the
    shared columns. If those are `grouped`, the setting is a group, whose columns must be adjacent. Rows of
    `coarser` must be sorted, and cover these pairs. Only pairs whose first shared column lies in the
    `window` count, so that windows which cover the columns divide the pairs among them.
    """

    def __init__(
        self,
        tags: sparse.csr_array,
        classes: tuple[np.ndarray, np.ndarray],
        name_column: Callable[[int], str],
        kind: np.ndarray,
        setting: np.ndarray,
        grouped: bool = False,
        coarser: Pairs | None = None,
        window: Span = EVERY_COLUMN,
    ) -> None:
        self._window = window
        self.label, self.example = classes
        if len(self.example) > max(0.95 * len(self.label), _WORTH_A_COPY):
            self.label = self.example = np.arange(len(self.label), dtype=np.int32)
        rows = tags if len(self.example) == tags.shape[0] else tags[self.example]
        self._by_row, self._by_column = (
            (one.indptr.astype(np.int64), _int32(one.indices), one.data) for one in (rows, rows.tocsc())
        )
        is_symmetric = all(np.array_equal(*both) for both in zip(self._by_row, self._by_column))
        if is_symmetric:  # as for undirected ties
            self._by_column = self._by_row
        self._kind = kind if len(kind) == len(self.example) else kind[self.example]
        self._setting = _int32(setting)
        self._is_grouped = grouped
        self._name_column = name_column
        self.coarser = coarser
        self._coarse = (_NONE, _NONE.astype(np.int64), _NONE, _NONE, _NONE)
        if coarser is not None:
            own = coarser.pattern
            self._coarse = own.label[self.example], own.indptr, own.indices, own.signature, coarser.mirror
        self._sizes, (indptr, columns, _) = _int32(np.diff(self._by_column[0])), self._by_row

        self.pointer = indptr  # where each class's row begins

        def meetings(start: int, stop: int) -> np.ndarray:
            met = self._sizes[columns[indptr[start] : indptr[stop]]]
            return np.add.reduceat(met, indptr[start:stop] - indptr[start], dtype=np.int64)

        # Up to each row, the pairs, counted once for each column that they share.
        self.work = np.cumsum(np.concatenate([[0], *run_spans(meetings, weighted_spans(indptr, 2**20))]))

    def lister(self, wanted: np.ndarray | None = None) -> Callable[..., Listed]:
        """A function, for any thread, that lists a run of rows. Only pairs of `wanted` rows are listed.

        It writes their partners and signatures `into` two rows that the caller provides.
        """
        from netexp.moments.signature_kernels import list_partners, random_codes

        spare = SimpleQueue[tuple[np.ndarray, int]]()
        size = len(self.example)
        codes = (
            random_codes(int(self._by_row[2].max()) + 1, 0),
            random_codes(int(self._kind.max()) + 1, 1),
        )
        given = self._by_row, self._by_column, codes, self._setting, self._is_grouped, self._window

        def unused_places() -> np.ndarray:
            place = np.zeros(2 * size, np.uint32)
            place[::2] = 0 if wanted is None else ~wanted
            place[1::2] = self._kind
            return place

        def listed(start: int, stop: int, into: np.ndarray) -> Listed:
            try:
                place, room = spare.get_nowait()
            except Empty:
                place = unused_places()
                room = _FIRST_ROOM
            most_met = min(np.diff(self.work[start : stop + 1]).max(initial=0), size) + 2
            pointer = np.empty(stop - start + 1, dtype=np.int64)
            partners, signature = into
            while True:
                keys = np.empty((room, 2), dtype=np.uint64)
                examples = np.empty((room, 3), dtype=np.int32)
                scratch = (
                    place,
                    np.zeros(4 * most_met, dtype=np.uint64),
                    np.empty(most_met, dtype=np.uint32),
                    np.full(4 * room, -1, dtype=np.int32),
                )
                found = list_partners(
                    start, stop, *given, self._coarse, *scratch, keys, examples, pointer, partners, signature
                )
                if found >= 0:
                    spare.put((place, room))
                    entries = partners[: pointer[-1]], signature[: pointer[-1]]
                    return Listed(
                        (start, stop), pointer, *entries, keys[:found].copy(), examples[:found].copy()
                    )
                place = unused_places()
                room *= 4

        return listed

    @property
    def largest(self) -> int:
        """The most rows that share one column."""
        return int(self._sizes.max())

    def describe_work(self, pairs: float) -> str:
        hub = int(self._sizes.argmax())
        return (
            f"{self._name_column(hub)} reaches {self._sizes[hub]:,} units and makes them all dependent. "
            f"In all there are about {pairs:.2g} dependent pairs, which"
        )

    def stored(self, bytes_per_pair: float = 8) -> Pairs:
        """All pairs at once, for moments that are used many times."""
        from netexp.moments.signature_kernels import count_partners, intern

        def count(chosen: np.ndarray) -> np.ndarray:
            return count_partners(chosen, *self._by_row[:2], *self._by_column[:2], self._window)

        def require_room(pairs: float) -> None:
            require_memory(bytes_per_pair * pairs, self.describe_work(pairs), WAYS_OUT)

        size = len(self.example)
        spans = weighted_spans(self.work, max(2**20, size // 2))
        if len(spans) == 1:  # there is room for all that could be found, and nothing to number anew
            run = self.lister()(0, size, np.empty((2, self.work[-1]), dtype=np.int32))
            return self._pairs(
                Pattern(self.label, run.pointer, run.partners, run.signature), run.keys, run.examples
            )
        if not fits_in_memory(bytes_per_pair * float(self.work[-1])):  # an upper bound, so look closer
            require_room(float(self._sizes.max()) ** 2)
            require_room(count(np.linspace(0, size - 1, 300).astype(np.int64)).mean() * size)
        counts = run_spans(
            lambda start, stop: count(np.arange(start, stop)), spans, "Counting dependent pairs"
        )
        pointer = np.cumsum(np.concatenate([[0], *counts]))
        require_room(float(pointer[-1]))
        entries = np.empty((2, pointer[-1]), dtype=np.int32)
        lister = self.lister()
        runs = run_spans(
            lambda start, stop: lister(start, stop, entries[:, pointer[start] : pointer[stop]]),
            spans,
            "Listing dependent pairs",
        )
        keys = np.vstack([run.keys for run in runs])
        examples = np.vstack([run.examples for run in runs])
        number, first = intern(keys)
        numbers = dict(zip(spans, np.split(number, np.cumsum([len(run.keys) for run in runs]))))

        def renumber(start: int, stop: int) -> None:
            local = entries[1, pointer[start] : pointer[stop]]
            local[:] = numbers[start, stop].take(local)

        run_spans(renumber, spans)
        return self._pairs(Pattern(self.label, pointer, entries[0], entries[1]), keys[first], examples[first])

    def _pairs(self, pattern: Pattern, keys: np.ndarray, examples: np.ndarray) -> Pairs:
        from netexp.moments.signature_kernels import intern

        mirror = intern(np.vstack([keys, keys[:, ::-1]]))[0][len(keys) :]
        parent = None if self.coarser is None else examples[:, 2]
        return Pairs(pattern, self.example[examples[:, :2]], mirror, parent)


def with_sorted_rows(pairs: Pairs) -> Pairs:
    old = pairs.pattern
    matrix = sparse.csr_array((old.signature, old.indices, old.indptr), shape=(old.classes,) * 2)
    matrix = matrix.sorted_indices()
    return replace(pairs, pattern=Pattern.of(old.label, matrix, matrix.data))

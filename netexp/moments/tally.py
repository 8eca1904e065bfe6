"""Conflicts counted by group: one pass over the dependent pairs gives all that the tight bound asks of them.

A unit's conflicts with one group make one entry, so a clustered design needs far fewer entries than it has
conflicts.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.moments.conflict_graph import ConflictGraph, GraphRows, LocalGraph, require_room_to_group
from netexp.moments.pair_matrix import PairMatrix
from netexp.moments.patterns import AllPairs, OfClasses, Pattern
from netexp.runtime.threads import Span, even_spans, run_spans

_MOST_SPLIT = 3e7  # pairs, once classes are split by group; conflicts spread more widely fit no grouping
_MOST_KEPT = 1.5e8  # entries


class Tally(ABC):
    """The conflicts of each unit with each group."""

    @abstractmethod
    def graph(self) -> ConflictGraph: ...

    @abstractmethod
    def outside(self, merged: np.ndarray) -> np.ndarray:
        """Units by levels: the conflicts outside a unit's group, once each group has its number in
        `merged`.
        """


@dataclass(frozen=True, eq=False)
class _Run:
    span: Span  # of classes
    pointer: np.ndarray
    partners: np.ndarray  # groups
    counts: np.ndarray  # entries by levels


@dataclass(frozen=True, eq=False)
class CountedTerm:
    """The tally of one term of Z. It holds arrays only."""

    label: np.ndarray  # the class of each unit
    classes: np.ndarray  # the group of each, and its number of units
    runs: list[_Run]

    @property
    def entries(self) -> int:
        return sum(len(run.partners) for run in self.runs)

    def graph_rows(self) -> list[GraphRows]:
        def of_run(at: int, _: int) -> GraphRows:
            run = self.runs[at]
            group, members = self.classes[slice(*run.span)].T
            totals = run.counts[:, 0].astype(np.int64)
            for at_level in run.counts.T[1:]:
                totals += at_level
            if members.max(initial=0) > 1:
                totals *= np.repeat(members, np.diff(run.pointer))
            return GraphRows(group, run.pointer, run.partners, totals).merged().trimmed()

        return run_spans(of_run, even_spans(len(self.runs), 1))

    def outside(self, merged: np.ndarray) -> np.ndarray:
        from netexp.moments.conflict_kernels import count_outside

        out = np.zeros((len(self.classes), self.runs[0].counts.shape[1]))
        group = np.ascontiguousarray(self.classes[:, 0])

        def of_run(at: int, _: int) -> None:
            run = self.runs[at]
            rows = slice(*run.span)
            count_outside(run.pointer, run.partners, run.counts, group[rows], merged, out[rows])

        run_spans(of_run, even_spans(len(self.runs), 1))
        return out.take(self.label, axis=0)


class LocalTally(Tally):
    """Terms that are too large to count by group are left out of the graph, but still count as outside."""

    def __init__(self, impossible: PairMatrix, group: np.ndarray) -> None:
        found = [(term, _counted(*term, group)) for term in impossible.terms]
        self._group = group
        self.counted = [one for _, one in found if one is not None]
        self.rest = PairMatrix(tuple(term for term, one in found if one is None), impossible.extra)

    def graph(self) -> ConflictGraph:
        return LocalGraph(graph_rows_of(self.counted))

    def outside(self, merged: np.ndarray) -> np.ndarray:
        parts = [term.outside(merged) for term in self.counted]
        if self.rest.terms or not parts:
            parts.append(conflicts_outside(self.rest, merged[self._group]))
        return sum(parts[1:], parts[0])


def graph_rows_of(terms: list[CountedTerm]) -> GraphRows:
    """The merged rows of their graph."""
    require_room_to_group(sum(term.entries for term in terms))
    parts = [rows for term in terms for rows in term.graph_rows()]
    return parts[0] if len(parts) == 1 else GraphRows.stacked(parts).merged()


def conflicts_outside(impossible: PairMatrix, group: np.ndarray) -> np.ndarray:
    """Units by levels: the conflicts with units of other groups."""
    return impossible.across_groups(group, {}).dot(np.ones(impossible.extra.shape))


def _counted(pattern: OfClasses | AllPairs, table: Any, group: np.ndarray) -> CountedTerm | None:
    """None if there would be too many entries."""
    from netexp.moments.conflict_kernels import count_by_group

    if isinstance(pattern, AllPairs):
        pattern, table = pattern.listed(table)
    classes = _class_table(pattern, group)
    if (classes[pattern.label, 0] != group).any():
        assert isinstance(pattern, Pattern)  # a streamed class lies within one atom, which no group splits
        split = _split_by_group(pattern.nonzero(table), group)
        if split is None:
            return None
        pattern = split
        classes = _class_table(pattern, group)
    stored = _by_level(table) if isinstance(pattern, Pattern) else None  # a stream has a table for each run
    entries: list[int] = []

    def count(start: int, stop: int, *run: np.ndarray) -> _Run:
        if sum(entries) > _MOST_KEPT:
            raise OverflowError
        pointer, partners, signature, blocks = run
        found = count_by_group(
            start, stop, pointer, partners, signature, *(stored or _by_level(blocks)), classes
        )
        entries.append(len(found[1]))
        return _Run((start, stop), *found)

    try:
        runs = pattern.each_run([table], None, count, "Finding conflicts")
    except OverflowError:
        return None
    return CountedTerm(pattern.label, classes, runs) if sum(entries) <= _MOST_KEPT else None


def _by_level(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each signature: the conflicts at each level of a pair's first unit, and whether there are any."""
    conflicts = np.einsum("sab->sa", blocks).astype(np.int32)
    return conflicts, np.einsum("sa->s", np.abs(conflicts)) > 0


def _class_table(pattern: OfClasses, group: np.ndarray) -> np.ndarray:
    """For each class: the group of one of its units, and the number of those."""
    classes = np.zeros((pattern.classes, 2), dtype=np.int32)
    classes[pattern.label, 0] = group
    classes[:, 1] = np.bincount(pattern.label, minlength=pattern.classes)
    return classes


def _split_by_group(pattern: Pattern, group: np.ndarray) -> Pattern | None:
    """The same pairs, over classes that each lie within one group; None if those are too many."""
    keys, label = np.unique(group.astype(np.int64) * pattern.classes + pattern.label, return_inverse=True)
    parent = keys % pattern.classes
    spread = np.bincount(parent, minlength=pattern.classes).astype(float)
    if np.repeat(spread, np.diff(pattern.indptr)) @ spread[pattern.indices] > _MOST_SPLIT:
        return None
    shape = pattern.classes, pattern.classes
    whole = sparse.csr_array((pattern.signature + 1, pattern.indices, pattern.indptr), shape)
    split = whole[parent][:, parent]
    return Pattern.of(label, split, split.data - 1)

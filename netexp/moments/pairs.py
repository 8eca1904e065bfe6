"""The pairs of rows that share a column, grouped by signature: a sparse product that hashes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from netexp.moments.patterns import Pattern
from netexp.runtime.limits import fits_in_memory, require_memory
from netexp.runtime.threads import run_spans, weighted_spans

_WAYS_OUT = (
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

    return intern(
        row_keys(indptr.astype(np.int64, copy=False), *(_int32(part) for part in (high, low, salt)))
    )


def _int32(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=np.int32)


def tagged(matrix: sparse.csr_array, kind: np.ndarray, high: np.ndarray, low: np.ndarray) -> sparse.csr_array:
    """The matrix with each entry replaced by a hash of its row's kind and its own (high, low)."""
    from netexp.moments.signature_kernels import entry_tags

    tags = entry_tags(matrix.indptr.astype(np.int64), *(_int32(part) for part in (kind, high, low)))
    return sparse.csr_array((tags, matrix.indices, matrix.indptr), shape=matrix.shape)


def find_pairs(
    tags: sparse.csr_array,
    classes: tuple[np.ndarray, np.ndarray],
    name_column: Callable[[int], str],
    *,
    group: np.ndarray | None = None,
    coarser: Pairs | None = None,
    bytes_per_pair: float = 8,
) -> Pairs:
    """Pair the `classes` (a label for each row of `tags`, and a row for each label) that share a column.

    Columns of one `group` must be adjacent. Rows of `coarser` must be sorted, and cover these pairs.
    """
    from netexp.moments import signature_kernels as kernels

    label, example = classes
    rows = tags if len(example) == tags.shape[0] else tags[example]
    by_column = rows.tocsc()
    indptr, columns = rows.indptr.astype(np.int64), _int32(rows.indices)
    column_ptr, members = by_column.indptr.astype(np.int64), _int32(by_column.indices)
    groups = _int32(np.arange(rows.shape[1]) if group is None else group)
    sizes = np.diff(column_ptr)
    work = np.concatenate([[0], np.cumsum(sizes[columns])])[indptr]
    spans = weighted_spans(work, max(2**18, len(example) // 2))

    def count(chosen: np.ndarray) -> np.ndarray:
        return kernels.count_partners(chosen, indptr, columns, column_ptr, members)

    def require_room(pairs: float) -> None:
        hub = int(sizes.argmax())
        require_memory(
            bytes_per_pair * pairs,
            f"{name_column(hub)} reaches {sizes[hub]:,} units and makes them all dependent. "
            f"In all there are about {pairs:.2g} dependent pairs, which",
            _WAYS_OUT,
        )

    if not fits_in_memory(bytes_per_pair * float(work[-1])):  # an upper bound, so look closer
        require_room(float(sizes.max()) ** 2)
        require_room(count(np.linspace(0, len(example) - 1, 300).astype(np.int64)).mean() * len(example))
    counts = run_spans(lambda start, stop: count(np.arange(start, stop)), spans, "Counting dependent pairs")
    pair_ptr = np.concatenate([[0], np.cumsum(np.concatenate(counts))])
    require_room(float(pair_ptr[-1]))
    partners, signature = np.empty((2, pair_ptr[-1]), dtype=np.int32)
    coarse_label = None if coarser is None else coarser.pattern.label[example]

    def describe(start: int, stop: int) -> tuple[np.ndarray, ...]:
        entries = slice(pair_ptr[start], pair_ptr[stop])
        keys = kernels.list_partners(
            start,
            stop,
            indptr,
            columns,
            rows.data,
            groups,
            column_ptr,
            members,
            by_column.data,
            partners[entries],
        )
        parents = None
        if coarser is not None and coarse_label is not None:
            coarse = (
                coarser.pattern.indptr,
                coarser.pattern.indices,
                coarser.pattern.signature,
                coarser.mirror,
            )
            parents = kernels.add_parents(start, stop, pair_ptr, partners, coarse_label, *coarse, keys)
        signature[entries], first = kernels.intern(keys)
        return keys[first], first + entries.start, first if parents is None else parents[first]

    found = run_spans(describe, spans, "Listing dependent pairs")
    keys, entries, parents = (np.concatenate(part) for part in zip(*found))
    number, first = kernels.intern(keys)
    numbers = dict(zip(spans, np.split(number, np.cumsum([len(part[0]) for part in found]))))

    def renumber(start: int, stop: int) -> None:
        local = signature[pair_ptr[start] : pair_ptr[stop]]
        local[:] = numbers[start, stop].take(local)

    run_spans(renumber, spans)
    keys, entries = keys[first], entries[first]
    mirror = kernels.intern(np.vstack([keys, keys[:, ::-1]]))[0][len(keys) :]
    ends = np.column_stack([np.searchsorted(pair_ptr, entries, side="right") - 1, partners[entries]])
    pattern = Pattern(label, pair_ptr, partners, signature)
    return Pairs(pattern, example[ends], mirror, None if coarser is None else parents[first])


def with_sorted_rows(pairs: Pairs) -> Pairs:
    old = pairs.pattern
    matrix = sparse.csr_array((old.signature, old.indices, old.indptr), shape=(old.classes,) * 2)
    matrix = matrix.sorted_indices()
    return replace(pairs, pattern=Pattern.of(old.label, matrix, matrix.data))

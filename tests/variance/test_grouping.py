"""Conflicts by group, and the groups that merge, against dense counts and a plain sorted search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from netexp import designs, exposures
from netexp.moments.conflict_graph import GraphRows, LocalGraph
from netexp.variance import grouping
from tests import oracle, worlds


def graph_of(counts):
    matrix = sparse.csr_array(counts)
    owner = np.arange(len(counts), dtype=np.int32)
    parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(np.int64)
    return LocalGraph(GraphRows(owner, *parts).merged())


def dense(graph, count):
    return np.column_stack([graph.dot(column) for column in np.eye(count, dtype=np.int64)])


def merged_by_sorting(counts, sizes, marks, most):
    """As the manual says it: in each round the best mergers go first, and each group merges once."""
    members = [[group] for group in range(len(sizes))]
    while True:
        size = [sizes[some].sum() for some in members]
        mark = [marks[some].sum() % grouping._MARKS for some in members]
        offers = sorted(
            (-conflicts / (size[a] * size[b]) * (1 - 2.0**-50 * (mark[a] + mark[b])), a, b)
            for b in range(len(members))
            for a in range(b)
            if (conflicts := counts[np.ix_(members[a], members[b])].sum()) and size[a] + size[b] <= most
        )
        if not offers:
            return [
                next(at for at, some in enumerate(members) if group in some) for group in range(len(sizes))
            ]
        taken = set()
        for _, a, b in offers:
            if not taken & {a, b}:
                taken |= {a, b}
                members[a], members[b] = members[a] + members[b], []
        members = [some for some in members if some]


@given(st.integers(0, 10**6), st.sampled_from(["random", "ring", "empty"]))
def test_groups_merge_as_sorting_would_have_them(seed, shape):
    rng, count = np.random.default_rng(seed), 24
    upper = np.triu(rng.integers(1, 4, (count, count)) * (rng.random((count, count)) < 0.1), 1)
    sizes = rng.integers(1, 3, count)
    if shape != "random":  # on a ring, every merger ties with every other
        upper, sizes = (
            np.roll(np.eye(count, dtype=int), 1, axis=1) * (shape == "ring"),
            np.ones(count, dtype=int),
        )
    counts, most = upper + upper.T, float(rng.integers(2, 12))
    marks = grouping._structural_marks(graph_of(counts), sizes)
    found = grouping.merge_groups(graph_of(counts), sizes, most)
    assert found.tolist() == merged_by_sorting(counts, sizes, marks, most)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("complete", [False, True])
def test_the_tally_against_the_enumerated_conflicts(seed, complete):
    """Two treated clusters make conflicts even between units that share no cluster."""
    cluster = np.array([0, 1, 1, 2, 3, 3, 3, 4, 5, 6])
    graph, units = worlds.random_graph(10, 0.15, seed), worlds.table(10, seed, cluster=cluster)
    family, arms = (designs.Complete, {0: 5, 1: 2}) if complete else (designs.Bernoulli, {0: 0.6, 1: 0.4})
    drawn = oracle.shuffled([0] * 5 + [1] * 2) if complete else oracle.independent([arms] * 7)
    experiment = worlds.experiment(units, family(arms, clusters="cluster"), exposures.AnyNeighbor(), graph)
    table = experiment.probabilities().iloc[:, [2, 0]]
    rows = (table > 0).all(axis=1).to_numpy()
    truth = oracle.Truth.of(oracle.clustered(drawn, cluster), oracle.any_neighbor(graph), list(table), rows)
    conflicts = (truth.p == 0).reshape(2, rows.sum(), 2, rows.sum())
    group = grouping.numbered(cluster[rows])
    tally = experiment._data.setting.moments((2, 0)).among(rows).tally(group)
    marks = np.eye(group.max() + 1, dtype=int)[group]
    between = marks.T @ conflicts.sum(axis=(0, 2)) @ marks
    assert np.array_equal(dense(tally.graph(), len(between)), between - np.diag(np.diag(between)))
    merged = np.arange(len(between), dtype=np.int32) // 2
    apart = merged[group][:, None] != merged[group]
    assert np.array_equal(tally.outside(merged), (conflicts.sum(axis=2) * apart).sum(axis=2).T)

"""The cluster's division of the work gives one machine's results. Tasks run in this process, so that many
studies can be tried; `test_cluster.py` has real workers.
"""

import numpy as np
import pytest
from scipy import sparse

from netexp import designs, effects, exposures
from netexp.distributed import conflicts, engine, pairs, reading, ties
from netexp.distributed.cluster import Cluster
from netexp.inputs.ties import Ties
from netexp.moments.exact import streaming
from tests import worlds

SIZE, NUMBERS = 240, ["estimate", "std_error", "df"]
DESIGNS = {
    "coins": designs.Bernoulli({0: "q", 1: "p"}),
    "clusters": designs.Bernoulli({0: 0.7, 1: 0.3}, clusters="cluster"),
    "complete": designs.Complete({0: 0.7, 1: 0.3}),
    "blocks": designs.Complete({0: 0.75, 1: 0.25}, blocks="block"),
    "complete clusters": designs.Complete({0: 0.6, 1: 0.4}, clusters="cluster"),
}
CONTRASTS = [("spillover", "none"), {"both": 1, "direct": -0.5, "none": -0.5}]


class Done:
    def __init__(self, value):
        self.value = value

    def result(self):
        return self.value


class InProcess(Cluster):
    """Its client is the list of the work that it was given."""

    def submit(self, work, *arguments):
        self.client.append(work)
        return Done(work(*(one.value if isinstance(one, Done) else one for one in arguments)))

    def in_turn(self, tasks, count, label):
        return (self.submit(*task).result() for task in tasks)

    def shuffled(self, parcels, count):
        return [Done([one.value[at] for one in parcels if at in one.value]) for at in range(count)]


@pytest.fixture
def connect(monkeypatch):
    def start(ties_per_block=120):
        done = [None]
        monkeypatch.setattr(reading, "active_client", lambda: done)
        monkeypatch.setattr(reading, "Cluster", InProcess)
        monkeypatch.setattr(ties, "TIES_PER_BLOCK", ties_per_block)
        return done

    monkeypatch.setattr("netexp.variance.choice._MOST_TIES", 0)  # pieces would gather the ties
    return start


def with_hub():
    graph = worlds.ring_graph(SIZE) | worlds.random_graph(SIZE, 0.002, 1)
    graph[::7, 5] = 1
    graph[20] = 0
    return graph


def analyzed(design, contrasts=CONTRASTS, graph=None, **options):
    units = worlds.village(SIZE, design=design)[0]
    exposure = exposures.AnyNeighbor() if isinstance(contrasts, list) else None
    graph = with_hub() if graph is None else graph
    study = worlds.experiment(units, design, exposure, graph, population=np.arange(SIZE) % 11 > 0)
    return study.estimate("y", "arm", contrasts, **options).tidy()[NUMBERS].to_numpy()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "qmle", "covariates": ["x1", "x2"], "by": np.arange(SIZE) % 2},
        {"estimator": "horvitz_thompson", "bound": "aronow_samii", "weights": "p"},
        {"cluster": np.arange(SIZE) // 6, "min_probability": 0.05},
    ],
)
@pytest.mark.parametrize("design", DESIGNS)
def test_contrasts_equal_one_machines(connect, design, options):
    alone = analyzed(DESIGNS[design], **options)
    done = connect()
    np.testing.assert_allclose(analyzed(DESIGNS[design], **options), alone, rtol=1e-9)
    assert pairs._on_share in done


@pytest.mark.parametrize("options", [{}, {"covariates": "x1", "cluster": np.arange(SIZE) // 6}])
@pytest.mark.parametrize("design", ["coins", "clusters", "blocks"])
def test_effects_equal_one_machines(connect, design, options):
    alone = analyzed(DESIGNS[design], effects.Dose(), **options)
    done = connect()
    np.testing.assert_allclose(analyzed(DESIGNS[design], effects.Dose(), **options), alone, rtol=1e-8)
    assert len(done) > 1


@pytest.mark.parametrize("design", ["coins", "blocks"])
def test_tasks_grow_with_the_blocks_and_not_with_their_square(connect, design):
    counts = []
    for ties_per_block in (200, 20):
        done = connect(ties_per_block)
        analyzed(DESIGNS[design], CONTRASTS[:1], bound="aronow_samii")
        counts.append(done.count(pairs._on_share))
    assert counts[0] < counts[1] <= 11 * counts[0]


def test_the_pairs_around_a_hub_take_several_tasks(connect, monkeypatch):
    alone = analyzed(DESIGNS["coins"])
    done = connect()
    analyzed(DESIGNS["coins"])
    whole = done.count(pairs._on_share)
    monkeypatch.setattr(engine, "_PAIRS_PER_TASK", 700)
    monkeypatch.setattr(streaming, "_RUN", 300)
    done = connect()
    np.testing.assert_allclose(analyzed(DESIGNS["coins"]), alone, rtol=1e-9)
    assert done.count(pairs._on_share) > whole


@pytest.mark.parametrize("is_lattice", [False, True])
def test_many_conflicts_are_grouped_on_the_workers(connect, monkeypatch, is_lattice):
    steps = (1, 2, 3, -1, -2, -3)
    lattice = sum(np.roll(np.eye(SIZE, dtype=int), step, axis=1) for step in steps)
    asked = (
        designs.Bernoulli({0: 0.8, 1: 0.2}),
        [("direct", "none")],
        lattice if is_lattice else worlds.random_graph(SIZE, 0.02, 2),
    )
    alone, gathered, gather = analyzed(*asked), [], conflicts._gathered
    monkeypatch.setattr(conflicts, "_gathered", lambda *given: gathered.append(given[-1]) or gather(*given))
    done = connect()
    np.testing.assert_allclose(analyzed(*asked), alone, rtol=1e-9)
    assert conflicts._open_entries in done and (is_lattice or max(gathered) <= SIZE)


def test_conflicts_that_are_too_many_to_count_by_group_are_still_paid_for(connect, monkeypatch):
    monkeypatch.setattr("netexp.moments.tally._MOST_KEPT", -1)
    alone = analyzed(DESIGNS["coins"])
    connect()
    np.testing.assert_allclose(analyzed(DESIGNS["coins"]), alone, rtol=1e-9)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_ties_come_in_one_order_for_a_records_hash(monkeypatch, is_weighted):
    rng, matrix = np.random.default_rng(0), sparse.csr_array(with_hub(), dtype=bool)
    local, rank = Ties(matrix, rng.random(matrix.nnz) if is_weighted else None), rng.permutation(SIZE)
    monkeypatch.setattr(ties, "TIES_PER_BLOCK", 50)
    remote = ties.RowBlocks.of(local, InProcess([]))
    remote._gathered = None
    ((keys, values),), parts = local.in_order(rank, rank), list(remote.in_order(rank, rank))
    assert np.array_equal(np.concatenate([part[0] for part in parts]), keys)
    assert not is_weighted or np.array_equal(np.concatenate([part[1] for part in parts]), values)

"""The exact analysis on a real Dask cluster, from folders of Parquet files."""

import os

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, effects, exposures
from netexp.distributed import pairs
from netexp.distributed import ties as remote_ties
from tests import worlds
from tests.commands import rows, run

SIZE, NUMBERS = 300, ["estimate", "std_error", "df"]
COINS, BLOCKS = designs.Bernoulli({0: "q", 1: "p"}), designs.Complete({0: 0.7, 1: 0.3}, blocks="block")
CLUSTERS = designs.Bernoulli({0: 0.7, 1: 0.3}, clusters="cluster")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(remote_ties, "TIES_PER_BLOCK", 250)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, graph = (
        tmp_path_factory.mktemp("parquet"),
        worlds.ring_graph(SIZE) | worlds.random_graph(SIZE, 0.001, 1),
    )
    units, (source, target) = worlds.village(SIZE)[0], np.nonzero(graph)
    ties = pd.DataFrame(
        {"a": units["id"].to_numpy()[source], "b": units["id"].to_numpy()[target], "w": 1 + source % 3}
    )
    for name, table in (("units", units), ("ties", ties.sample(frac=1, random_state=0))):
        (folder / name).mkdir()
        for part in range(3):
            table.iloc[part * len(table) // 3 : (part + 1) * len(table) // 3].to_parquet(
                folder / name / f"{part}.parquet"
            )
    return folder


def analyzed(folder, design, exposure, contrasts, weight=False, **options):
    """Without a client, the table of ties is simply read."""
    import dask.dataframe

    network = ne.Network.from_edges(dask.dataframe.read_parquet(folder / "ties"), "a", "b", True, weight)
    study = ne.Experiment(ne.read_table(folder / "units"), design, exposure, network=network, id="id")
    table = study.estimate("y", study.assign(1), contrasts, **options).tidy()
    return np.append(table[NUMBERS], study.probabilities()), study._data.setting.ties


LEVELS = exposures.AnyNeighbor(), [("spillover", "none"), ("direct", "none")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "exposure", "contrasts", "options"),
    [
        (COINS, *LEVELS, {}),
        (BLOCKS, LEVELS[0], ("spillover", "none"), {"estimator": "horvitz_thompson"}),
        (CLUSTERS, exposures.Threshold(0.6), ("treated", "control"), {"cluster": "cluster"}),
        (
            designs.Complete({0: 0.6, 1: 0.4}, clusters="cluster"),
            LEVELS[0],
            ("both", "none"),
            {"cluster": "cluster"},
        ),
        (COINS, None, effects.Total(), {"covariates": "x1"}),
        (BLOCKS, None, [effects.Dose(), effects.Direct()], {"weight": "w", "bound": "hac"}),
    ],
)
def test_results_equal_a_local_run_and_the_ties_stay_away(
    cluster, folder, design, exposure, contrasts, options
):
    local = analyzed(folder, design, exposure, contrasts, **options)[0]
    with cluster.as_current():
        found, ties = analyzed(folder, design, exposure, contrasts, **options)
    assert len(ties.blocks) == 3 and not ties.is_gathered and not hasattr(ties, "adjacency")
    np.testing.assert_allclose(found, local, rtol=1e-10)


def test_a_network_in_memory_is_spread_and_other_estimators_gather(cluster, folder):
    _, study = worlds.village(SIZE)
    asked = "y", "arm", ("spillover", "none")
    local, adjusted = (
        study.estimate(*asked).tidy()[NUMBERS],
        analyzed(folder, COINS, *LEVELS, covariates="x1")[0],
    )
    before = len(cluster.get_task_stream())
    with cluster.as_current():
        np.testing.assert_allclose(study.estimate(*asked).tidy()[NUMBERS], local, rtol=1e-10)
        assert len(cluster.get_task_stream()) > before
        np.testing.assert_allclose(analyzed(folder, COINS, *LEVELS, covariates="x1")[0], adjusted, rtol=1e-10)


def test_the_command_line_draws_and_analyzes_on_the_cluster(cluster, folder):
    study = folder / "study.toml"
    study.write_text(
        'contrasts = [["spillover", "none"]]\n[units]\npath = "units"\nid = "id"\n[network]\npath = "ties"\n'
        '[exposure]\nkind = "any_neighbor"\n[designs.coins]\nkind = "bernoulli"\narms = { 0 = 0.8, 1 = 0.2 '
        '}\n[analysis]\nassignment = "arms.csv"\noutcomes = ["y"]\n'
    )
    run("assign", study, "--seed", 1, "-o", folder / "arms.csv")
    command = "analyze", study, "--scheduler", cluster.scheduler.address
    (local,), (found,) = rows("analyze", study), rows(*command)
    assert [found[name] for name in NUMBERS] == pytest.approx([local[name] for name in NUMBERS], rel=1e-10)
    assert "changed" not in run(*command).err


def test_a_call_inside_a_task_does_its_own_work(cluster):
    def job():
        experiment = ne.Experiment(pd.DataFrame({"y": np.arange(40.0)}), designs.Bernoulli({0: 0.5, 1: 0.5}))
        from distributed import get_client

        get_client()
        return len(experiment.simulate({0: "y", 1: "y"}, (1, 0), draws=120, seed=1).draws)

    assert [cluster.submit(job, pure=False).result(60) for _ in range(2)] == [120, 120]


def test_the_same_bits_when_a_worker_is_lost_and_with_one_worker(cluster, folder, monkeypatch):
    product, mark = pairs._among_observed, folder / "lost"

    def fragile(*arguments):
        try:
            mark.touch(exist_ok=False)
        except FileExistsError:
            return product(*arguments)
        os._exit(1)

    with cluster.as_current():
        two, workers = analyzed(folder, COINS, *LEVELS)[0], set(cluster.nthreads())
        monkeypatch.setattr(pairs, "_among_observed", fragile)
        assert np.array_equal(analyzed(folder, COINS, *LEVELS)[0], two)
        cluster.wait_for_workers(2)
        assert mark.exists() and set(cluster.nthreads()) != workers
        cluster.retire_workers(list(cluster.nthreads())[:1], close_workers=True)
        assert len(cluster.nthreads()) == 1 and np.array_equal(analyzed(folder, COINS, *LEVELS)[0], two)

"""Write the synthetic data of the demo and of the studies in designs/. Run: python data_fixtures/make.py"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import netexp as ne
from netexp import designs, exposures

DEMO = "netexp/study/demo_data"


def villages(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Households name one to four friends in their village. On savings, the true effects are 12, 5 and 14."""
    sizes = rng.integers(24, 57, 40)
    village = np.repeat(np.arange(len(sizes)), sizes)
    ids = 1_000 * (village + 1) + np.concatenate([np.arange(1, size + 1) for size in sizes])
    ties = []
    for unit, home in enumerate(village):
        others = np.flatnonzero((village == home) & (ids != ids[unit]))
        gap = np.abs(others - unit)
        closeness = np.exp(-np.minimum(gap, sizes[home] - gap) / 3)
        friends = rng.choice(others, rng.integers(1, 5), replace=False, p=closeness / closeness.sum())
        ties += [(ids[unit], ids[friend]) for friend in sorted(friends)]
    age, literate = rng.integers(20, 76, len(ids)), rng.random(len(ids)) < 0.7
    wealth = (
        80
        + 8 * rng.normal(size=len(sizes))[village]
        + 0.3 * (age - 45)
        + 10 * literate
        + 15 * rng.normal(size=len(ids))
    )
    names = [f"v{number + 1:02}" for number in village]
    households = pd.DataFrame({"id": ids, "village": names, "age": age, "literate": literate.astype(int)})
    households["savings_before"] = (wealth + 6 * rng.normal(size=len(ids))).round(1)
    edges = pd.DataFrame(ties, columns=["id", "friend_id"])
    experiment = ne.Experiment(
        households,
        designs.Complete({"control": 0.75, "info": 0.25}, blocks="village"),
        exposures.AnyNeighbor("info"),
        network=ne.Network.from_edges(edges, "id", "friend_id", directed=True),
        id="id",
    )
    households["arm"] = experiment.assign(7).to_numpy()
    effect = (
        experiment.exposures("arm").map({"none": 0, "direct": 12, "spillover": 5, "both": 14}).to_numpy(float)
    )
    households["savings"] = (wealth + effect + 6 * rng.normal(size=len(ids))).round(1)
    households["opened_account"] = (rng.random(len(ids)) < 0.2 + 0.015 * effect + 0.1 * literate).astype(int)
    return {f"{DEMO}/households.csv": households, f"{DEMO}/ties.csv": edges}


def school(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Students name two or three friends, mostly of their own class."""
    size, classroom = 400, np.arange(400) // 20
    ties = []
    for student in range(size):
        closeness = np.where(classroom == classroom[student], 1.0, 0.004) * (np.arange(size) != student)
        friends = rng.choice(size, rng.integers(2, 4), replace=False, p=closeness / closeness.sum())
        ties += [(student + 1, friend + 1) for friend in sorted(friends)]
    score = 50 + 4 * rng.normal(size=20)[classroom] + 9 * rng.normal(size=size)
    students = pd.DataFrame({"id": np.arange(size) + 1, "classroom": classroom + 1, "score": score.round(1)})
    return {
        "data_fixtures/students.csv": students,
        "data_fixtures/friends.csv": pd.DataFrame(ties, columns=["id", "friend"]),
    }


def region(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Towns scattered around the centres of 24 districts, in km."""
    district = np.repeat(np.arange(24), 10)
    places = np.column_stack(np.divmod(district, 6)) * 12 + rng.normal(0, 3.2, (240, 2))
    towns = pd.DataFrame({"id": np.arange(240) + 1, "district": district + 1})
    towns[["east", "north"]] = places.round(2)
    towns["income"] = (100 + 6 * rng.normal(size=24)[district] + 10 * rng.normal(size=240)).round(1)
    return {"data_fixtures/towns.csv": towns}


def cohort(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Students to be put in groups of four; a third of them are mentors."""
    mentor = rng.permutation(120) < 40
    grade = 60 + 8 * mentor + 7 * rng.normal(size=120)
    return {
        "data_fixtures/cohort.csv": pd.DataFrame(
            {"id": np.arange(120) + 1, "mentor": mentor.astype(int), "grade": grade.round(1)}
        )
    }


def market(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Buyers who each spent money with one to three of 150 sellers, mostly of one category."""
    rows = []
    for buyer in range(900):
        near = (buyer // 6 + rng.choice(8, rng.integers(1, 4), replace=False)) % 150
        rows += [(f"b{buyer + 1}", f"s{seller + 1}", rng.integers(5, 60)) for seller in sorted(near)]
    spending = (40 + 12 * rng.normal(size=900)).round(1)
    return {
        "data_fixtures/sellers.csv": pd.DataFrame(
            {"id": [f"s{at + 1}" for at in range(150)], "category": np.arange(150) // 30 + 1}
        ),
        "data_fixtures/buyers.csv": pd.DataFrame(
            {"id": [f"b{at + 1}" for at in range(900)], "spending": spending}
        ),
        "data_fixtures/purchases.csv": pd.DataFrame(rows, columns=["buyer", "seller", "amount"]),
    }


def hours(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """A week of hourly rides in each of three cities."""
    city, hour = np.divmod(np.arange(3 * 168), 168)
    rides = 100 + 5 * city + 10 * np.sin(hour * np.pi / 12) + 6 * rng.normal(size=len(hour))
    return {
        "data_fixtures/hours.csv": pd.DataFrame({"city": city + 1, "hour": hour, "rides": rides.round(1)})
    }


def main(root: Path) -> None:
    for seed, make in enumerate((villages, school, region, cohort, market, hours)):
        for name, table in make(np.random.default_rng(seed)).items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            table.to_csv(root / name, index=False, lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent)

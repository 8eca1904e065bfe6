"""Group formation: students are put in groups of four at random. Does a mentor among one's peers help?

The arm is the group, and the exposure is an attribute of the others in it. Both are Python functions,
so this study is a script. Run: python designs/group_formation.py
"""

from pathlib import Path

import numpy as np

import netexp as ne
from netexp import designs, exposures

students = ne.read_table(Path(__file__).parent.parent / "data_fixtures" / "cohort.csv", ids="id")
mentor = students["mentor"].to_numpy()
groups = np.arange(len(students)) // 4


def peers(group: np.ndarray, adjacency: object) -> np.ndarray:
    other_mentors = np.bincount(group, mentor)[group] - mentor
    return np.where(other_mentors > 0, "mentored", "alone")


experiment = ne.Experiment(
    students,
    designs.Custom(lambda rng: rng.permutation(groups), arms=range(groups.max() + 1)),
    exposures.Custom(peers, levels=["alone", "mentored"]),
    id="id",
    population=mentor == 0,
    method=ne.MonteCarlo(draws=10_000, seed=1),
)
contrast = ("mentored", "alone")
print(experiment.complexity(contrast)[["contrast", "n", "min_probability", "norm"]].to_string(index=False))

outcomes = {"alone": "grade", "mentored": students["grade"] + 4}
print(experiment.simulate(outcomes, contrast, draws=500, seed=2))

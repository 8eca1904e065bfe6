"""Truth by enumeration and dense algebra. Nothing here calls netexp.

A support is a list of (assignment, probability). Matrices are stacked level by level.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np


def independent(probabilities):
    """From a {arm: probability} for each unit."""
    for arms in itertools.product(*probabilities):
        chance = math.prod(row[arm] for row, arm in zip(probabilities, arms))
        if chance:
            yield arms, chance


def shuffled(arms):
    orders = sorted(set(itertools.permutations(arms)))
    return [(order, 1 / len(orders)) for order in orders]


def mixture(*parts):
    return [(arms, weight * chance) for weight, support in parts for arms, chance in support]


def combined(size, *parts):
    """Independent parts, each as (its positions, its support)."""
    for outcomes in itertools.product(*(support for _, support in parts)):
        arms = [None] * size
        for (positions, _), (drawn, _) in zip(parts, outcomes):
            for position, arm in zip(positions, drawn):
                arms[position] = arm
        yield tuple(arms), math.prod(chance for _, chance in outcomes)


def clustered(support, cluster):
    return [(tuple(arms[c] for c in cluster), chance) for arms, chance in support]


@dataclass
class Truth:
    indicators: np.ndarray  # assignments by (level, unit)
    chances: np.ndarray

    @classmethod
    def of(cls, support, expose, levels, rows=slice(None)):
        realized = np.array([np.array(expose(arms), dtype=object)[rows] for arms, _ in support])
        indicators = np.hstack([realized == level for level in levels]).astype(float)
        return cls(indicators, np.array([chance for _, chance in support]))

    @property
    def pi(self):
        return self.chances @ self.indicators

    @property
    def p(self):
        return (self.indicators.T * self.chances) @ self.indicators

    @property
    def design(self):
        product = np.outer(self.pi, self.pi)
        return np.divide(self.p, product, out=np.ones(product.shape), where=product > 0) - 1

    @property
    def aronow_samii(self):
        never = (self.p == 0).astype(float)
        return self.design + never + np.diag(never.sum(axis=1))

    def over_p(self, bound):
        return np.divide(bound, self.p, out=np.zeros(bound.shape), where=self.p > 0)

    def variance_estimate(self, r, z, levels=2):
        return (r * z) @ self.over_p(self.aronow_samii) @ (r * z) / (len(z) / levels) ** 2

    def tensor(self):
        pairs = np.einsum("di,dj->dij", self.indicators, self.indicators)
        covariance = np.einsum("d,dij,dkl->ijkl", self.chances, pairs, pairs) - np.multiply.outer(
            self.p, self.p
        )
        product = np.multiply.outer(self.p, self.p)
        return np.divide(covariance, product, out=np.zeros(product.shape), where=product > 0)


def any_neighbor(adjacency, treated=1):
    def expose(arms):
        on = np.array([arm == treated for arm in arms])
        return [
            ("none", "direct", "spillover", "both")[own + 2 * bool(row @ on)]
            for own, row in zip(on.tolist(), adjacency)
        ]

    return expose


def regressors(x, levels=2, separate=False):
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    intercepts = np.kron(np.eye(levels), np.ones((len(x), 1)))
    return np.hstack([intercepts, np.kron(np.eye(levels), x) if separate else np.tile(x, (levels, 1))])


def least_squares(x, y, weights):
    return np.linalg.pinv((x.T * weights) @ x) @ (x.T * weights) @ y

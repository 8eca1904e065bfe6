import operator
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netexp as ne
from netexp import designs, exposures
from tests import worlds
from tests.worlds import refused

UNITS, GRAPH = worlds.table(30), worlds.random_graph(30, 0.25, 0)
COINS = designs.Bernoulli({0: 0.5, 1: 0.5})
OPERATORS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt, "==": operator.eq}


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from([*"<>=,./-e 019", ">=", "nan", "__import__('os')"]), max_size=7).map("".join)
    | st.floats()
    | st.integers()
    | st.sampled_from([None, True, [], {}]),
    st.sampled_from(["count", "share"]),
)
def test_any_test_gives_a_rule_or_an_error(test, key):
    with suppress(ne.NetexpError):
        experiment = worlds.experiment(UNITS, COINS, exposures.Rules({"a": {key: {1: test}}}), GRAPH)
        assert experiment.probabilities()["a"].between(0, 1 + 1e-12).all()


@given(st.sampled_from(list(OPERATORS)), st.integers(1, 9), st.integers(0, 99))
def test_shares_compare_as_exact_fractions(symbol, tenths, seed):
    rules = exposures.Rules({"a": {"share": {1: f"{symbol} 0.{tenths}"}}})
    arms = np.random.default_rng(seed).integers(2, size=30)
    shares = [Fraction(int(near @ arms), max(int(near.sum()), 1)) for near in GRAPH]
    expected = [OPERATORS[symbol](share, Fraction(tenths, 10)) for share in shares]
    assert worlds.experiment(UNITS, COINS, rules, GRAPH).exposures(arms).notna().tolist() == expected


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"a": {"own": 1}, "b": {"own": [0, 1], "count": {1: ">=2"}}}, "'a' and 'b' overlap"),
        ({"a": {"count": {1: "<=2"}}, "b": {"share": {1: ">=0.5"}}}, "overlap"),
        ({"a": {"own": 2}}, "the design has 0, 1"),
        ({"a": {"counts": {1: 1}}}, "Did you mean 'count'"),
        ({"a": {"count": {1: ">3,<2"}}}, "nothing can pass"),
        ({"a": {"share": {1: ">=50"}}}, "between 0 and 1"),
    ],
)
def test_bad_rules(levels, message):
    with refused(message):
        worlds.experiment(UNITS, COINS, exposures.Rules(levels), GRAPH)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda arms, _: ["a", "b"], r"shape \(2,\): \['a', 'b'\]"),
        (lambda arms, _: ["odd"] * 30, "level 'odd'"),
    ],
)
def test_a_users_function_is_shown_its_mistake(function, message):
    with refused(message):
        worlds.experiment(UNITS, COINS, exposures.Custom(function, ["a", "b"]), GRAPH).probabilities()

"""Every public name has a docstring with an example, and every example runs, in a copy of the demo's
folder.
"""

import doctest
import importlib
import inspect

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import netexp as ne
from tests.worlds import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "netexp").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
PACKAGES = {name: getattr(ne, name) for name in ("designs", "exposures", "estimators", "effects", "outcomes")}


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_run(module, study, monkeypatch):
    monkeypatch.chdir(study.parent)
    households = ne.read_table("households.csv")
    network = ne.Network.from_edges(ne.read_table("ties.csv"), "id", "friend_id", directed=True)
    design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    experiment, plain = (
        ne.Experiment(households, design, exposure, network=network, id="id")
        for exposure in (ne.exposures.AnyNeighbor("info"), None)
    )
    names = {
        "ne": ne,
        "pd": pd,
        "households": households,
        "network": network,
        "design": design,
        "__name__": __name__,
    }
    names |= {"experiment": experiment, "plain": plain} | PACKAGES
    failed, tried = doctest.testmod(
        importlib.import_module(module),
        globs=names,
        optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS,
    )
    plt.close("all")
    assert tried and not failed


def test_every_public_name_has_an_example():
    public = [
        getattr(module, name) for module in (ne, ne.plots, *PACKAGES.values()) for name in module.__all__
    ]
    public += [
        getattr(owner, name) for owner in (ne.Experiment, ne.Network) for name in dir(owner) if name[0] != "_"
    ]
    exempt = [
        one
        for one in public
        if inspect.ismodule(one) or (inspect.isclass(one) and issubclass(one, Exception))
    ]
    assert not [one.__qualname__ for one in public if one not in exempt and ">>> " not in (one.__doc__ or "")]


def test_an_estimator_written_for_the_first_release_still_runs(study):
    from dataclasses import dataclass

    import numpy as np

    from netexp.estimators.base import Imputing

    @dataclass(frozen=True)
    class Centred(Imputing):
        guess: float = 0.0

        def _impute(self, problem, sample):
            return np.full(sample.outcome.shape, self.guess)

    experiment = ne.load_study(study).experiment()
    own, plain = experiment.estimate(
        "savings", "arm", ("spillover", "none"), estimator=[Centred(), "horvitz_thompson"]
    ).tidy()["estimate"]
    assert own == plain

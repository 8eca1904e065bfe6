"""Every public name has a docstring that lists its arguments, with an example that stands alone."""

import doctest
import importlib
import inspect
from typing import Any

import matplotlib.pyplot as plt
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
def test_the_examples_run_on_their_own(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    failed, tried = doctest.testmod(
        importlib.import_module(module), globs={"__name__": __name__}, optionflags=flags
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
    for one in (one for one in public if one not in exempt):
        assert any(example.want for example in doctest.DocTestParser().get_examples(one.__doc__)), one
        arguments = () if one is ne.Network else inspect.signature(one).parameters.values()
        for argument in (argument for argument in arguments if argument.name != "self"):
            assert f"{argument.name}: " in one.__doc__, (one, argument)
            assert argument.annotation is not Any or argument.kind == argument.VAR_KEYWORD, (one, argument)


def test_only_public_names_show_in_tab_completion():
    for module in (ne.plots, *PACKAGES.values()):
        assert dir(module) == sorted(module.__all__)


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

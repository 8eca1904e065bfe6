"""Two arms without interference: the papers' simulations, and the cost of LOORA."""

from typing import Any

import numpy as np
import pandas as pd

import netexp as ne
from benchmarks.common import timed, verdict
from netexp import designs
from netexp import estimators as es

COINS = designs.Bernoulli({0: 0.5, 1: 0.5})


def simulate(
    x: np.ndarray,
    design: Any,
    outcomes: dict[int, Any],
    chosen: list[Any],
    draws: int,
    seed: int = 1,
    **options: Any,
) -> Any:
    units = pd.DataFrame(x).add_prefix("x")
    experiment = ne.Experiment(units, design)
    return experiment.simulate(
        outcomes,
        (1, 0),
        estimators=chosen,
        covariates=list(units),
        draws=draws,
        seed=seed,
        n_jobs=-1,
        **options,
    )


def loop_table_1(worlds: int = 10) -> None:
    """Wu and Gagnon-Bartsch's section 7.1. Their table rests on one draw of noise, which is not published.

    So it is set against the spread over several. Their nominal error for OLS is the textbook one, which
    netexp does not offer.
    """
    z = np.repeat([0, 1, 2], 10)
    for estimator, draws, paper in (
        (es.Loop(), 250, {"bias": 0.00006, "nominal SE": 0.0442, "true SE": 0.0384}),
        (es.LeastSquares("none"), 5_000, {"bias": -0.01415, "true SE": 0.0440}),
    ):
        rows = []
        for noise in np.random.default_rng(0).normal(0, 0.1, (worlds, 2, 30)):
            outcomes = {0: (z > 0) + noise[0], 1: 1 + (z > 1) + noise[1]}
            found = simulate(z[:, None], COINS, outcomes, [estimator], draws, seed=len(rows)).draws
            errors = found["estimate"] - np.mean(outcomes[1] - outcomes[0])
            rows.append(
                {"bias": errors.mean(), "nominal SE": found["std_error"].mean(), "true SE": errors.std()}
            )
        for name, printed in paper.items():
            values = pd.DataFrame(rows)[name]
            verdict(
                f"LOOP's Table 1, {estimator._label}, {name}",
                f"mean {values.mean():.4f}, from {values.min():.4f} to {values.max():.4f}",
                f"{printed:.5f} within 3 standard deviations",
                abs(values.mean() - printed) < 3 * values.std(),
            )


def lei_and_ding() -> None:
    """Their section 4.4: heavy-tailed covariates, and the residuals that make the bias largest."""
    size, kinds = 2_000, ("HC0", "HC1", "HC2", "HC3")
    for exponent in (0.3, 0.5, 0.6):
        x = np.random.default_rng(0).standard_t(2, (size, int(np.ceil(size**exponent))))
        basis = np.linalg.qr(np.column_stack([np.ones(size), x]))[0]
        leverage = (basis**2).sum(axis=1)
        noise = leverage - basis @ (basis.T @ leverage)
        outcomes = {0: noise / noise.std(), 1: 2 * noise / noise.std()}
        chosen = [es.Lin(hc="HC0"), *(es.Lin(True, kind) for kind in kinds), es.Lin(True, trim=0.025)]
        rows = simulate(
            x, designs.Complete({0: 1_600, 1: 400}), outcomes, chosen, 2_000, interval="normal"
        ).tidy()
        bias, coverage = (rows["bias"] / rows["asymptotic_variance"][0] ** 0.5).abs(), rows["coverage"]
        figure = (
            f"bias over SE {bias[0]:.2f}, debiased {bias[1]:.2f}, trimmed {bias[5]:.2f}; HC0 to HC3 cover "
            f"{coverage[1:5].round(3).tolist()}"
        )
        verdict(
            f"Lei and Ding, {x.shape[1]} covariates",
            figure,
            "less bias; HC3 best",
            bias[1] < bias[0] and coverage[4] == coverage[1:5].max(),
        )


def many_covariates() -> None:
    """36 units and 32 covariates, as in the LOORA paper's data. Lin's regressions then do not exist."""
    rng = np.random.default_rng(0)
    x = rng.standard_t(4, (36, 4)) @ rng.normal(size=(4, 32)) / 2 + 0.5 * rng.normal(size=(36, 32))
    control = x @ rng.normal(size=32) / 4 + 0.3 * x[:, 0] ** 2 + 0.3 * rng.normal(size=36)
    outcomes, complete = {0: control, 1: control + 1 + 0.3 * x[:, 1]}, designs.Complete({0: 18, 1: 18})
    for design, estimator in ((COINS, es.LooraHT()), (complete, es.LooraDM())):
        row = simulate(x, design, outcomes, [estimator], 10_000).tidy().iloc[0]
        figure = f"bias {row.bias:.4f} ± {row.bias_se:.4f}, coverage {row.coverage:.3f}"
        verdict(
            f"{row.estimator} with 32 covariates",
            figure,
            "no bias, 0.94",
            abs(row.bias) < 3 * row.bias_se and row.coverage >= 0.94,
        )
    refused = simulate(x, complete, outcomes, [es.Lin()], 100).tidy()["failures"][0]
    print(f"      lin is undefined on {refused} of 100 draws with all 32 covariates")
    row = simulate(x[:, :12], complete, outcomes, [es.Lin(hc="HC0")], 10_000).tidy().iloc[0]
    verdict(
        "lin with 12 of them, HC0",
        f"bias {row.bias:.4f} ± {row.bias_se:.4f}, coverage {row.coverage:.3f}",
        "fails to cover",
        row.coverage < 0.9,
    )


def cost_of_loora() -> None:
    rng = np.random.default_rng(0)
    x, y, arms = rng.normal(size=(1_000_000, 20)), rng.normal(size=1_000_000), rng.integers(2, size=1_000_000)
    units = pd.DataFrame(x).add_prefix("x")
    base = timed(lambda: np.linalg.lstsq(x, y, rcond=None), 3)[0]
    seconds = timed(
        lambda: ne.Experiment(units, COINS).estimate(
            y, arms, (1, 0), estimator="loora_ht", covariates=list(units)
        ),
        3,
    )[0]
    verdict(
        "loora_ht, a million units, 20 covariates",
        f"{seconds / base:.1f} times lstsq ({seconds:.2f} s)",
        "3",
        seconds <= 3 * base,
    )


if __name__ == "__main__":
    cost_of_loora()
    many_covariates()
    lei_and_ding()
    loop_table_1()

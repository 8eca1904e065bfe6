"""Draw a fielded study's network beside its effects, and print them with Holm's p-values.

Run, after netexp demo: python designs/effects_figure.py netexp-demo/study.toml arm savings effects.png
"""

import sys

import matplotlib.pyplot as plt

import netexp as ne

path, assignment, outcome, output = sys.argv[1:]
study = ne.load_study(path)
result = study.analyze(assignment=assignment)
print(
    result.tidy(adjusted=True)[["outcome", "contrast", "estimator", "estimate", "p_holm"]].to_string(
        index=False
    )
)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ne.plots.network(study.experiment(), assignment, max_units=160, ax=left)
ne.plots.effects(result, outcome=outcome, ax=right)
figure.savefig(output, dpi=110)

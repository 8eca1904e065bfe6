"""Draw a study's power curves, a panel for each contrast.

Run: python designs/power_figure.py designs/friendship.toml power.png
"""

import sys

import matplotlib.pyplot as plt

import netexp as ne

study, output = sys.argv[1:]
table = ne.load_study(study).compare()
contrasts = table["contrast"].unique()
figure, axes = plt.subplots(
    1, len(contrasts), figsize=(5 * len(contrasts), 3.6), layout="constrained", squeeze=False
)
for ax, contrast in zip(axes[0], contrasts):
    ne.plots.power(table, contrast=contrast, ax=ax)
figure.savefig(output, dpi=120)

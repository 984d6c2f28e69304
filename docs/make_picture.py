"""Draw the picture of the README and the first page: `python docs/make_picture.py`."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayes_distance as bd

fit = bd.example("mrds").fit(seed=1)
figure, (left, right) = plt.subplots(
    1, 2, figsize=(9.5, 3.3), width_ratios=(3, 2), layout="constrained"
)
fit.plot_detection(ax=left)
fit.plot_abundance(ax=right)
figure.savefig(Path(__file__).with_name("seals.png"), dpi=130)

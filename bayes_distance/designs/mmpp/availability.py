"""How animals surface: the chain's parameters, the tags, and differences between animals."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from ...core.likelihood import Rows
from ...data.errors import InputError
from ...data.table import Table, natural_order
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.priors import Prior

TWO_STATES = ("dive_cycle", "surface_fraction", "cue_rate", "dive_cue_rate")


def declare(states: int) -> list[Parameter]:
    """The chain's parameters, in the kernel's order. docs/mmpp.md explains the priors."""

    def around(median: float) -> Prior:
        return Prior("LogNormal", mu=math.log(median), sigma=1.25)

    if states == 1:
        return [Parameter("cue_rate", "log", around(0.02), effect_sd=0.5)]
    if states == 2:
        return [
            Parameter("dive_cycle", "log", around(300), effect_sd=0.5, kind="time"),
            Parameter(
                "surface_fraction",
                "logit",
                Prior("LogitNormal", mu=-0.5, sigma=1.25),
                effect_sd=0.5,
            ),
            Parameter("cue_rate", "log", around(0.05), effect_sd=0.5),
            Parameter("dive_cue_rate", "log", 0.0, effect_sd=0.5, edges=(0,)),
        ]
    pairs = itertools.permutations(range(1, states + 1), 2)
    switching = [
        Parameter(f"switch_rate_{k}{j}", "log", around(1 / 300), effect_sd=0.5) for k, j in pairs
    ]
    # Falling medians give the states an order, and the last is a dive.
    rates = [around(0.1 / 5**k) if k < states - 1 else 0.0 for k in range(states)]
    return switching + [
        Parameter(f"cue_rate_{k + 1}", "log", rate, effect_sd=0.5, edges=(0,))
        for k, rate in enumerate(rates)
    ]


@dataclass
class Tags:
    """Each tag's gaps between cues, end to end, and the row that gives its covariates."""

    labels: list[str]
    gaps: np.ndarray
    bounds: np.ndarray
    rows: np.ndarray


def read_tags(table: Table) -> Tags:
    """Cue times in seconds, in any order."""
    labels, time = table.labels("tag"), table.numbers("time")
    names = natural_order(labels)
    if not names:
        raise InputError(f"{table.name}: the table has no rows. Give a row for each cue of a tag.")
    tag = pd.Index(names).get_indexer(labels)
    table.refuse(
        np.bincount(tag)[tag] < 2, "tag", "tag {cell} has one cue, and so no gaps. Remove it."
    )
    order = np.lexsort((time, tag))
    within, gaps = np.diff(tag[order]) == 0, np.diff(time[order])
    problem = "this tag has two cues at time {cell}. Keep one."
    table.refuse(within & (gaps == 0), "time", problem, order[1:])
    bounds = np.concatenate([[0], np.cumsum(np.bincount(tag) - 1)])
    return Tags(names, gaps[within], bounds, order[np.searchsorted(tag[order], range(len(names)))])


def read_sets(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Known parameter sets on their link scales, and their weights."""
    if not len(table):
        raise InputError(f"{table.name}: the table has no rows. Give a row for each parameter set.")
    cycle, fraction, rate = (table.positive(name) for name in TWO_STATES[:3])
    table.refuse(fraction >= 1, "surface_fraction", "{cell} is not below 1. Give a share.")
    dive = table.numbers("dive_cue_rate") if table.has("dive_cue_rate") else np.zeros(len(table))
    table.refuse(dive < 0, "dive_cue_rate", "{cell} is negative. Correct it.")
    weight = table.positive("weight") if table.has("weight") else np.ones(len(table))
    with np.errstate(divide="ignore"):
        sets = np.column_stack([np.log(cycle), logit(fraction), np.log(rate), np.log(dive)])
    return sets, weight / weight.sum()


class Availability:
    """The mixture of chains that a surveyed animal may follow.

    It is known `sets`, or a quadrature over the parameters with a random intercept by tag, or one.
    """

    def __init__(self, states: int, formulas: Mapping[str, Formula], sets: Any) -> None:
        self.states, self.sets = states, sets
        self.names = [parameter.name for parameter in declare(states)]
        self.varying = [
            name for name in self.names if name in formulas and "tag" in formulas[name].groups
        ]

    def mixture(self, resolution: float) -> tuple[np.ndarray, np.ndarray]:
        """Each part's deviations in the varying parameters, and its weight."""
        if self.sets is not None:
            return np.zeros((len(self.sets[1]), 0)), self.sets[1]
        count = max(2, round((7, 4, 3)[min(len(self.varying), 3) - 1] * resolution**0.75))
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        picks = np.array([*itertools.product(range(count), repeat=len(self.varying))], dtype=int)
        return nodes[picks], (weights / weights.sum())[picks].prod(axis=1)

    def rows(
        self, rows: Rows, frame: pd.DataFrame, part: Any, deviations: np.ndarray
    ) -> np.ndarray:
        """Positions of the chain's parameters for each row, in its part of the mixture."""
        if self.sets is not None:
            values = np.broadcast_to(self.sets[0][part], (len(frame), len(self.names)))
            return rows.constant(values).reshape(values.shape)
        by_name = dict(zip(self.varying, deviations.T, strict=True))
        return np.column_stack(
            [
                rows.add(name, frame, {"tag": by_name[name]} if name in by_name else None)
                for name in self.names
            ]
        )

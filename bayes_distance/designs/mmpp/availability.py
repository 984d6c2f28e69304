"""How animals surface: the chain's parameters, and differences between animals."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...data.table import Table
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.predictors import Rows
from ...parameters.priors import Prior
from ..tracks.hazards import around

_SIGMA = 1.25  # of each default prior, on its link scale


def declare_chain(states: int) -> list[Parameter]:
    """The chain's parameters, in the kernel's order. docs/mmpp.md explains the priors."""
    if states == 1:
        return [Parameter("cue_rate", "log", around(0.02, _SIGMA), effect_sd=0.5)]
    if states == 2:
        return [
            Parameter("dive_cycle", "log", around(300, _SIGMA), effect_sd=0.5, kind="time"),
            Parameter(
                "surface_fraction",
                "logit",
                Prior("LogitNormal", mu=-0.5, sigma=_SIGMA),
                effect_sd=0.5,
            ),
            Parameter("cue_rate", "log", around(0.05, _SIGMA), effect_sd=0.5),
            Parameter("dive_cue_rate", "log", 0.0, effect_sd=0.5, edges=(0,)),
        ]
    pairs = itertools.permutations(range(1, states + 1), 2)
    switching = [
        Parameter(f"switch_rate_{k}{j}", "log", around(1 / 300, _SIGMA), effect_sd=0.5)
        for k, j in pairs
    ]
    # Falling medians give the states an order, and the last is a dive.
    rates = [around(0.1 / 5**k, _SIGMA) if k < states - 1 else 0.0 for k in range(states)]
    return switching + [
        Parameter(f"cue_rate_{k + 1}", "log", rate, effect_sd=0.5, edges=(0,))
        for k, rate in enumerate(rates)
    ]


@dataclass(frozen=True)
class KnownSets:
    """Two-state chains that are given, and not estimated."""

    eta: Floats  # [set, parameter], on the link scales
    weights: Floats  # [set], with a sum of 1


def read_sets(table: Table) -> KnownSets:
    """A set for each row."""
    if not len(table):
        raise InputError(f"{table.name}: the table has no rows. Give a row for each parameter set.")
    cycle, fraction, rate = map(table.positive, ("dive_cycle", "surface_fraction", "cue_rate"))
    table.refuse(fraction >= 1, "surface_fraction", "{cell} is not below 1. Give a share.")
    dive = table.numbers("dive_cue_rate") if table.has("dive_cue_rate") else np.zeros(len(table))
    table.refuse(dive < 0, "dive_cue_rate", "{cell} is negative. Correct it.")
    weight = table.positive("weight") if table.has("weight") else np.ones(len(table))
    with np.errstate(divide="ignore"):
        sets = np.column_stack([np.log(cycle), logit(fraction), np.log(rate), np.log(dive)])
    return KnownSets(sets, weight / weight.sum())


@dataclass(frozen=True)
class Availability:
    """The mixture of chains that a surveyed animal may follow.

    Its *parts* are the `known` sets, or else the nodes of a quadrature over the parameters that are
    `varying` between animals. If none varies, there is one part.
    """

    states: int
    names: list[str]  # the chain's parameters
    varying: list[str]  # those with a random intercept by tag
    known: KnownSets | None

    @classmethod
    def of(
        cls, states: int, formulas: Mapping[str, Formula], known: KnownSets | None
    ) -> "Availability":
        """The mixture that a model's formulas call for."""
        names = [parameter.name for parameter in declare_chain(states)]
        varying = [name for name in names if name in formulas and "tag" in formulas[name].groups]
        return cls(states, names, varying, known)

    def mixture_rows(
        self, rows: Rows, frame: pd.DataFrame, resolution: float
    ) -> tuple[Integers, Floats]:
        """Positions of the chains by (row of `frame`, part, parameter), and the parts' weights."""
        if self.known is not None:
            eta = np.tile(self.known.eta, (len(frame), 1, 1))
            return rows.constant(eta).reshape(eta.shape), self.known.weights
        deviations, weights = self._quadrature(resolution)
        return np.stack([self._rows(rows, frame, own) for own in deviations], axis=1), weights

    def drawn_rows(self, rows: Rows, frame: pd.DataFrame, rng: np.random.Generator) -> Integers:
        """Positions by (row of `frame`, parameter), of a chain drawn at random for each row."""
        if self.known is not None:
            weights = self.known.weights
            eta = self.known.eta[rng.choice(len(weights), len(frame), p=weights)]
            return rows.constant(eta).reshape(eta.shape)
        return self._rows(rows, frame, rng.normal(size=(len(frame), len(self.varying))))

    def _quadrature(self, resolution: float) -> tuple[Floats, Floats]:
        """Gauss-Hermite rules, crossed: deviations by (part, varying parameter), and weights."""
        dimensions = len(self.varying)
        usual = {1: 7, 2: 4}.get(dimensions, 3)  # nodes in each dimension
        count = max(2, round(usual * resolution**0.75))
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        picks = np.array([*itertools.product(range(count), repeat=dimensions)], dtype=int)
        return nodes[picks], (weights / weights.sum())[picks].prod(axis=1)

    def _rows(self, rows: Rows, frame: pd.DataFrame, deviations: Floats) -> Integers:
        """`deviations` are in standard deviations, with the varying parameters on the last axis."""
        by_name = {name: {"tag": deviations[..., k]} for k, name in enumerate(self.varying)}
        return np.column_stack([rows.add(name, frame, by_name.get(name)) for name in self.names])

"""How animals surface: the chain's parameters, and differences between animals."""

import difflib
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...data.table import Table
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.predictors import Predictors, Rows
from ...parameters.priors import Prior
from ...parameters.vector import Parameters
from ...survey.spec import Spec
from ..tracks.hazards import around, is_asked_for
from .likelihood import BoutTimes, DiveCycle, FreeSwitching, SurfaceAndDive
from .phases import EXPONENTIAL, Phases, SimulatedChains

_SIGMA = 1.25  # of each default prior, on its link scale
CYCLE, TIMES = ("dive_cycle", "surface_fraction"), ("surface_time", "dive_time")
_MAIN = (*CYCLE, "cue_rate")
_NEVER = -100.0  # the log rate at which a single state leads to itself


def is_given_by_times(spec: Spec, states: int) -> bool:
    """Whether the user's priors or formulas describe the bouts by their mean lengths."""
    times, others = ([n for n in names if is_asked_for(n, spec)] for names in (TIMES, CYCLE))
    if times and others and states == 2:
        raise InputError(
            f"priors: {times[0]} and {others[0]} both have a prior or a formula. Describe the "
            "bouts by surface_time and dive_time, or by dive_cycle and surface_fraction."
        )
    return bool(times) and states == 2


def declare_chain(states: int, by_times: bool = False) -> list[Parameter]:
    """The chain's parameters, in the kernel's order. docs/mmpp.md explains the priors."""
    if states == 1:
        return [Parameter("cue_rate", "log", around(0.02, _SIGMA), effect_sd=0.5)]
    if by_times:
        times = [
            Parameter(name, "log", around(median, 1.4), effect_sd=0.5, kind="time")
            for name, median in zip(TIMES, (100, 160), strict=True)
        ]
        return times + declare_chain(states)[2:]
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
        Parameter(f"switch_rate_{k}{j}", "log", around(1 / 300, _SIGMA), effect_sd=0.5, edges=(0,))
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
    """Parameters of two-state chains that are given, and not estimated."""

    eta: Mapping[str, Floats]  # by parameter: its value in each set, on its link scale
    weights: Floats  # [set], with a sum of 1

    @property
    def lacking(self) -> list[str]:
        """Those of the three main parameters that are left to the model."""
        return [name for name in _MAIN if name not in self.eta]


NOTHING_KNOWN = KnownSets({}, np.ones(1))


def read_sets(table: Table) -> KnownSets:
    """A set for each row."""
    if not len(table):
        raise InputError(f"{table.name}: the table has no rows. Give a row for each parameter set.")
    eta = {}
    for name in filter(table.has, _MAIN):
        values = table.positive(name)
        if name == "surface_fraction":
            table.refuse(values >= 1, name, "{cell} is not below 1. Give a share.")
        eta[name] = logit(values) if name == "surface_fraction" else np.log(values)
    if not eta:
        raise InputError(
            f"{table.name}: it has no column 'dive_cycle', 'surface_fraction' or 'cue_rate'. Give "
            f"at least one. The columns are: {', '.join(table.cells.columns[:30])}."
        )
    if table.has("dive_cue_rate"):
        dive = table.numbers("dive_cue_rate")
        table.refuse(dive < 0, "dive_cue_rate", "{cell} is negative. Correct it.")
        with np.errstate(divide="ignore"):
            eta["dive_cue_rate"] = np.log(dive)
    elif len(eta) == len(_MAIN):
        eta["dive_cue_rate"] = np.full(len(table), -np.inf)
    weight = table.positive("weight") if table.has("weight") else np.ones(len(table))
    known = KnownSets(eta, weight / weight.sum())
    _refuse_misspelt(table, known.lacking)
    return known


def _refuse_misspelt(table: Table, lacking: list[str]) -> None:
    """A parameter must not be estimated just because its column went unrecognised."""
    for header in table.cells.columns:
        close = difflib.get_close_matches(header.lower(), lacking, n=1)
        if close and header not in table.read_as:
            raise InputError(
                f"{table.name}: there is no column '{close[0]}', but '{header}' is like it. Rename "
                f"it if that is what it holds, or remove it to have {close[0]} estimated."
            )


@dataclass(frozen=True)
class Availability:
    """The mixture of chains that a surveyed animal may follow.

    Its *parts* are the `known` sets, crossed with the nodes of a quadrature over the parameters
    that are `varying` between animals. With neither, there is one part.
    """

    states: int
    names: list[str]  # the chain's parameters
    varying: list[str]  # those with a random intercept by tag
    known: KnownSets
    phases: Phases = EXPONENTIAL  # of two states

    @classmethod
    def of(
        cls, states: int, by_times: bool, formulas: Mapping[str, Formula], known: KnownSets
    ) -> "Availability":
        """The mixture that a model's formulas call for."""
        names = [parameter.name for parameter in declare_chain(states, by_times)]
        varying = [name for name in names if name in formulas and "tag" in formulas[name].groups]
        return cls(states, names, varying, known)

    @property
    def by_times(self) -> bool:
        """Whether the first two parameters are the mean bouts."""
        return self.names[0] == TIMES[0]

    @property
    def size(self) -> int:
        """The number of states, with each phase as one."""
        return len(self.phases.kind) if self.states == 2 else self.states

    @property
    def offsets(self) -> Integers:
        """The generator's bands: how many states further on, cyclically, a switch may lead."""
        if self.states != 2:
            return np.arange(1, self.states) if self.states > 1 else np.zeros(1, dtype=np.int64)
        source, target = np.nonzero(self.phases.switch)
        return np.unique((target - source) % self.size)

    def two_states(
        self, predictors: Callable[[Integers], Predictors], at: Integers
    ) -> SurfaceAndDive:
        """The graph of chains with `predictors` at the positions `at`, by (chain, parameter)."""
        kind, source = self.phases.kind, np.arange(len(self.phases.kind))
        unit_rates = self.phases.switch[source, (source + self.offsets[:, None]) % len(kind)]
        bouts = (BoutTimes if self.by_times else DiveCycle)(*map(predictors, at[:, :2].T))
        return SurfaceAndDive(bouts, kind == 0, unit_rates, predictors(at[:, 2 + kind]))

    def graph(self, rows: Rows, at: Integers) -> SurfaceAndDive | FreeSwitching:
        """The graph of chains with any number of states, likewise."""
        if self.states == 2:
            return self.two_states(rows.predictors, at)
        size, source = self.states, np.arange(self.states)
        switch = np.full((len(at), size, size), rows.constant([_NEVER])[0])
        switch[:, ~np.eye(size, dtype=bool)] = at[:, :-size]
        in_bands = switch[:, source, (source + self.offsets[:, None]) % size]
        return FreeSwitching(rows.predictors(in_bands), rows.predictors(at[:, -size:]))

    def mean_bouts(self, eta: Floats) -> tuple[Floats, Floats]:
        """The seconds at the surface and below, from link-scale parameters on the last axis."""
        if self.by_times:
            return np.exp(eta[..., 0]), np.exp(eta[..., 1])
        cycle, surface_fraction = np.exp(eta[..., 0]), expit(eta[..., 1])
        return cycle * surface_fraction, cycle * (1 - surface_fraction)

    def chains(self, eta: Floats) -> SimulatedChains:
        """For the simulator, from link-scale parameters by (animal, parameter)."""
        if self.by_times:
            up, down = eta[:, :2].T
            eta = np.column_stack([np.logaddexp(up, down), up - down, eta[:, 2:]])
        return SimulatedChains.of(eta, self.states)

    def require_connected(self, parameters: Parameters) -> None:
        """With switching rates of zero, every state must still lead to every other."""
        if self.states < 3:
            return
        blocks = [parameters.blocks[name] for name in self.names[: -self.states]]
        leads = np.eye(self.states, dtype=bool)
        leads[~leads] = [b.formula is not None or b.priors[0] != 0 for b in blocks]
        count, group = connected_components(leads, connection="strong")
        if count > 1:
            raise InputError(
                f"priors: with these switching rates of 0, states 1 and "
                f"{np.argmax(group != group[0]) + 1} do not lead to each other and back. Give "
                "one of them a positive value, or use fewer `states`."
            )

    def mixture_rows(
        self, rows: Rows, frame: pd.DataFrame, resolution: float
    ) -> tuple[Integers, Floats]:
        """Positions of the chains by (row of `frame`, part, parameter), and the parts' weights."""
        deviations, weights = self._quadrature(resolution)
        sets = range(len(self.known.weights))
        parts = [self._rows(rows, frame, known, own) for known in sets for own in deviations]
        return np.stack(parts, axis=1), np.outer(self.known.weights, weights).ravel()

    def to_draw_from(self, parameters: Parameters, frame: pd.DataFrame) -> Predictors:
        """By (deviations of 0 or 1, known set, row of `frame`, parameter), for `drawn`."""
        rows, sets = Rows(parameters), range(len(self.known.weights))
        deviations = np.zeros(len(self.varying)), np.ones(len(self.varying))
        return rows.predictors(
            np.array([[self._rows(rows, frame, k, z) for k in sets] for z in deviations])
        )

    def drawn(self, eta: Floats, donors: Integers, rng: np.random.Generator) -> Floats:
        """By (donor, parameter), a chain drawn at random. `eta` holds those of `to_draw_from`."""
        weights, varying = self.known.weights, np.isin(self.names, self.varying)
        typical, higher = eta[:, rng.choice(len(weights), len(donors), p=weights), donors]
        deviations = rng.normal(size=(len(donors), varying.sum()))
        typical[:, varying] += (higher[:, varying] - typical[:, varying]) * deviations
        return typical

    def own_rows(self, rows: Rows, tagged: pd.DataFrame) -> Integers:
        """Positions by (tag, parameter). Tags depend on no known parameter, so any set will do."""
        return self._rows(rows, tagged, 0, None)

    def _quadrature(self, resolution: float) -> tuple[Floats, Floats]:
        """Gauss-Hermite rules, crossed: deviations by (part, varying parameter), and weights."""
        dimensions = len(self.varying)
        usual = {1: 7, 2: 4}.get(dimensions, 3)  # nodes in each dimension
        count = max(2, round(usual * resolution**0.75))
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        picks = np.array([*itertools.product(range(count), repeat=dimensions)], dtype=int)
        return nodes[picks], (weights / weights.sum())[picks].prod(axis=1)

    def _rows(
        self, rows: Rows, frame: pd.DataFrame, sets: Integers | int, deviations: Floats | None
    ) -> Integers:
        """`deviations` are in standard deviations, with the varying parameters on the last axis."""
        columns = []
        for name in self.names:
            if name in self.known.eta:
                columns.append(rows.constant(np.full(len(frame), self.known.eta[name][sets])))
            elif name in self.varying and deviations is not None:
                own = deviations[..., self.varying.index(name)]
                columns.append(rows.add(name, frame, {"tag": own}))
            else:
                columns.append(rows.add(name, frame))
        return np.column_stack(columns)

"""How animals surface and give cues: the parameters of the Markov chain."""

import difflib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import logit

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...data.table import Table
from ...parameters.blocks import Parameter
from ...parameters.predictors import Predictors, Rows
from ...parameters.priors import around
from ...parameters.vector import Parameters
from ..dives.model import CYCLE_AND_FRACTION, Dives, KnownSets, declare_bouts
from .chains import SimulatedChains
from .likelihood import FreeSwitching, SurfaceAndDive

_SIGMA = 1.25  # of each default prior, on its link scale
_MAIN = (*CYCLE_AND_FRACTION, "cue_rate")
_NEVER = -100.0  # the log rate at which a single state leads to itself


def declare_chain(states: int, by_times: bool = False) -> list[Parameter]:
    """The chain's parameters, in the kernel's order. `bd.MMPP` explains the priors."""
    if states == 1:
        return [Parameter("cue_rate", "log", around(0.02, _SIGMA), effect_sd=0.5)]
    if states == 2:
        return [
            *declare_bouts(by_times),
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


def lacking(known: KnownSets) -> list[str]:
    """Those of the three main parameters that are left to the model."""
    return [name for name in _MAIN if name not in known.eta]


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
    _refuse_misspelt(table, lacking(known))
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


@dataclass(frozen=True, kw_only=True)
class Availability(Dives):
    """The mixture of chains that a surveyed animal may follow. Only two `states` have bouts."""

    states: int

    @property
    def size(self) -> int:
        """The number of states, with each phase as one."""
        return len(self.phases.kind) if self.states == 2 else self.states

    @property
    def offsets(self) -> Integers:
        """The generator's bands: how many states further on, cyclically, a switch may lead."""
        if self.states == 2:
            return self.phases.offsets
        return np.arange(1, self.states) if self.states > 1 else np.zeros(1, dtype=np.int64)

    def two_states(
        self, predictors: Callable[[Integers], Predictors], at: Integers
    ) -> SurfaceAndDive:
        """The graph of chains with `predictors` at the positions `at`, by (chain, parameter)."""
        kind, means = self.phases.kind, self.means(predictors, at)
        return SurfaceAndDive(means, kind == 0, self.phases.unit_rates, predictors(at[:, 2 + kind]))

    def graph(self, rows: Rows, at: Integers) -> SurfaceAndDive | FreeSwitching:
        """The graph of chains with any number of states, likewise."""
        if self.states == 2:
            return self.two_states(rows.predictors, at)
        size, source = self.states, np.arange(self.states)
        switch = np.full((len(at), size, size), rows.constant([_NEVER])[0])
        switch[:, ~np.eye(size, dtype=bool)] = at[:, :-size]
        in_bands = switch[:, source, (source + self.offsets[:, None]) % size]
        return FreeSwitching(rows.predictors(in_bands), rows.predictors(at[:, -size:]))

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

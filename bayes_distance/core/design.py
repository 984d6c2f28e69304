"""What a survey design supplies, so that fitting and the workflow need not know which it is."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..data.columns import SPELLINGS, fold, spellings
from ..data.effort import Effort
from ..data.errors import InputError, plural
from ..data.links import is_links
from ..data.lookalikes import lookalike_cautions, read_settings
from ..data.table import Table, column_names, read_table
from ..data.units import Units
from ..data.usage import describe_columns, formula_names, refuse_ambiguous_names
from ..parameters.vector import Parameters, Values
from .likelihood import Likelihood

Predictor = Callable[[np.ndarray], Values]
_CHUNK = 250


@dataclass
class Replicate:
    """A survey, real or simulated, boiled down for predictive checks.

    `arrays` have the same shapes in every replicate. `statistics` are named in plain words.
    """

    arrays: Values
    statistics: dict[str, float]


@dataclass
class Curves:
    """One plot of predicted quantities against one covariate.

    `lines` maps outputs of `Design.predictor` to labels. `data` are drawn as a histogram with
    edges `bins`, scaled to the first line. `points` maps a line to `shares_by_bin`.
    """

    covariate: str
    grid: np.ndarray
    x_label: str
    y_label: str
    lines: dict[str, str]
    data: np.ndarray | None = None
    bins: np.ndarray | None = None
    radial: bool = False
    points: dict[str, tuple[np.ndarray, ...]] = field(default_factory=dict)
    reference: float | None = None


def distance_bins(lower: float, upper: float, sightings: Any) -> np.ndarray:
    """The edges of a histogram of this many sightings."""
    return np.linspace(lower, upper, 1 + int(np.clip(np.sqrt(sightings), 4, 16)))


def shares_by_bin(x: np.ndarray, outcome: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean x, the share of true outcomes and the count in each bin that is not empty."""
    count = np.histogram(x, edges)[0]
    sums = (np.histogram(x, edges, weights=weights)[0] for weights in (x, outcome * 1.0))
    return *(total[count > 0] / count[count > 0] for total in sums), count[count > 0]


class Design(ABC):
    """A survey and its likelihood. Users meet it through a `Model`, and it is not public.

    `arguments` are the model's constructor arguments. Tables in them are replaced by `Table`s as
    they are read, so the design can be rebuilt from them without its files.
    """

    name: ClassVar[str]
    title: ClassVar[str]

    parameters: Parameters
    likelihood: Likelihood
    effort: Effort | None
    observations: list[str]  # a label for each entry of the pointwise log-likelihood
    population: pd.DataFrame  # covariates that plots average over, as `predictor` takes them
    observers: Sequence[str] = ("1",)
    settings: Sequence[str] = ()  # what `predictor` takes besides covariates and positions

    def __init__(self, arguments: Mapping[str, Any], template: bool = False) -> None:
        self.arguments = dict(arguments)
        self.is_template = template  # the data are placeholders that only carry covariates
        self.units = Units(arguments["units"])
        self._column_choices = column_names(arguments["columns"])
        self.columns = {ours: theirs for ours, theirs in self._column_choices.items() if theirs}
        self.notes: list[str] = []  # how the data were read
        self.cautions: list[str] = []  # reasons for doubt that are known before fitting
        self.counts: dict[str, int] = {}
        self.data = self.table("data")
        given = arguments["effort"]
        listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
        self.effort_tables = [
            read_table(table, f"effort[{k}]" if len(listed) > 1 else "effort", self._column_choices)
            for k, table in enumerate(listed)
        ]
        if template:  # links name real sightings, and there are none
            self.effort_tables = [table for table in self.effort_tables if not is_links(table)]
        self.arguments["effort"] = self.effort_tables or None

    def table(self, argument: str) -> Table:
        """Read the table given as `argument`, and keep it in place of its source."""
        columns = self._column_choices | self.columns
        self.arguments[argument] = read_table(self.arguments[argument], argument, columns)
        return self.arguments[argument]

    def check_columns(self, *others: Table) -> None:
        """Refuse names that match no column or two, and doubt unread columns that may matter."""
        if self.is_template:
            return
        tables = [self.data, *self.effort_tables, *others]
        for name in self.columns:
            if not any(table.has(name) for table in tables):
                self.data.require(name)
        in_formulas = formula_names(self.arguments["formulas"])
        refuse_ambiguous_names(in_formulas, tables)
        settings = read_settings(self.arguments, in_formulas)
        self.cautions += lookalike_cautions([self.data, *self.effort_tables], settings)

    def column_lines(self) -> list[str]:
        """Which column of each table was read as what, and which were not used."""
        others = [value for value in self.arguments.values() if isinstance(value, Table)]
        return describe_columns(dict.fromkeys([self.data, *self.effort_tables, *others]))

    def refuse_aliases(self, wanted: Iterable[str], names: Sequence[str], remedy: str) -> None:
        """Refuse a formula's column if it is one of `names`, which the likelihood itself models."""
        headers = {self.data.header(name): name for name in names if self.data.has(name)}
        for column in wanted:
            if (name := headers.get(self.data.header(column))) is not None:
                raise InputError(
                    f"formulas: '{column}' is the survey's {name}, which is modelled and so cannot "
                    f"be an ordinary covariate. {remedy}"
                )

    def leave_out(self, count: Any, noun: str, reason: str) -> None:
        """Count what the likelihood does not use."""
        if count:
            self.counts[f"{noun}s left out: {reason}"] = int(count)

    def their_names(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A simulated table under headers that this model's own arguments will read."""
        names = {}
        for ours in [name for name in SPELLINGS if name in frame]:
            # A formula may have named the same column in the user's spelling. That one is kept.
            forms = {fold(self.columns[ours])} if ours in self.columns else spellings(ours)
            twins = [name for name in frame if name != ours and fold(name) in forms]
            frame = frame.drop(columns=twins)
            names[ours] = self.columns.get(ours, twins[0] if twins else ours)
        return frame.rename(columns=names)

    def dims(self) -> tuple[dict[str, tuple[str, ...]], dict[str, Sequence[str]]]:
        """The dimensions of every variable that is not a scalar, and their labels."""
        dims, coords = self.parameters.dims()
        dims |= {"log_likelihood": ("observation",), "esw_observer": ("observer",)}
        for name in ("density", "abundance", "group_density", "group_abundance"):
            dims[f"{name}_stratum"] = ("stratum",)
        strata = [] if self.effort is None else self.effort.strata
        labels = {"observation": self.observations, "observer": self.observers, "stratum": strata}
        return dims, {**coords, **labels}

    def derive_all(self, thetas: np.ndarray, rng: np.random.Generator, cores: int | None) -> Values:
        """`derive` for many draws, in chunks that bound the memory and share the cores."""
        count = -(-len(thetas) // _CHUNK)
        results: Values = {}
        with ThreadPoolExecutor(cores or min(os.cpu_count() or 1, 8)) as pool:
            # Each chunk takes draws from the whole run, so that it shows the posterior's spread.
            chunks = [np.ascontiguousarray(thetas[k::count]) for k in range(count)]
            for k, part in enumerate(pool.map(self.derive, chunks, rng.spawn(count))):
                for name, array in part.items():
                    if name not in results:
                        results[name] = np.empty((len(thetas), *array.shape[1:]))
                    results[name][k::count] = array
        return results

    @property
    def sampled_likelihood(self) -> Likelihood:
        """The likelihood that the sampler sees. It differs only if latents are sampled."""
        return self.likelihood

    @abstractmethod
    def describe(self) -> str:
        """The design's settings, in a line."""

    @abstractmethod
    def derive(self, thetas: np.ndarray, rng: np.random.Generator | None) -> Values:
        """Pointwise `log_likelihood` and derived quantities for each row of `thetas`.

        With `rng`, counts of animals are drawn. Without it, they are expectations.
        """

    @abstractmethod
    def simulate(
        self, theta: np.ndarray, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        """A new survey. `population` may hold its `n_covered` or `group_density`."""

    @abstractmethod
    def observed(self) -> Replicate:
        """The survey itself."""

    @abstractmethod
    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate | None:
        """A survey like this one from the simulator, or None if it would be too large to make."""

    @abstractmethod
    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """A function from theta to predicted quantities, one entry for each row of `frame`."""

    @abstractmethod
    def curves(self) -> dict[str, Curves]:
        """The plots that suit this survey, by kind."""

    @classmethod
    @abstractmethod
    def template(cls, arguments: dict[str, Any], covariates: pd.DataFrame) -> pd.DataFrame:
        """Placeholder data that carry `covariates`, for simulating with no data at hand."""

    @abstractmethod
    def likelihood_terms(self) -> Any:
        """What is modelled, as plain values. Fits can be compared only if these are equal."""

    def region(self) -> Any:
        """What the estimate is of. Fits can be averaged only if this is equal too."""
        effort = self.effort
        if effort is None:
            return None
        area = None if effort.area is None else effort.area.tolist()
        return [effort.strata, effort.length.tolist(), area, self.units.area_factor()]

    def known_truths(self) -> Sequence[str]:
        """The derived quantities whose true values a simulation study can take from `derive`."""
        return "esw", "g0", "p_detect"

    def extra_log_prior(self, posterior: Values) -> Values:
        """The log prior of quantities that `derive` draws straight from their priors."""
        return {}

    def review(self, thetas: np.ndarray, posterior: Values) -> tuple[list[str], list[str]]:
        """Notes and cautions that need the posterior. Draws are on the first axis."""
        return [], []

    def pairings(self, thetas: np.ndarray) -> pd.DataFrame:
        """Each candidate pair's chance of being one animal."""
        raise InputError(f"pairings: a {self.title} has no unmatched detections. Only LCE has.")

    def detections(self) -> pd.DataFrame:
        """Where things were seen, for maps.

        Two cameras give `transect`, `position` and `camera`. Tracks give the `distance` and
        `forward` of first sightings, and who saw them as `seen_by`.
        """
        return pd.DataFrame()

    def summary_lines(self) -> list[str]:
        """The data that were used and left out."""
        lines = [f"{label[0].upper()}{label[1:]}: {n:,}" for label, n in self.counts.items()]
        if self.effort is not None:
            count = len(self.effort.strata)
            strata = "1 stratum" if count == 1 else f"{count} strata"
            lines.append(f"Effort: {plural(len(self.effort), 'transect')} in {strata}")
        return lines

"""A posterior, and the record of how it was made."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from ..data.arrays import Floats
from ..parameters.vector import Parameters, Values
from .diagnostics import Diagnostics
from .labelling import OBSERVED
from .pointwise import TOTAL

_SAVED_WARNINGS = "cautions"  # their key in every saved format
RECORD_KEY = "bayes_distance"

# The survey's own model, that model after a user changed its PyMC graph, or anyone's draws.
type Origin = Literal["own", "changed", "foreign"]


@dataclass(frozen=True)
class Record:
    """What is kept beside the draws, as JSON in their attributes."""

    settings: dict[str, float]  # the arguments of `fit`, except `cores`
    versions: dict[str, str]
    notes: list[str]
    warnings: list[str]
    diagnostics: Diagnostics
    origin: Origin = "own"

    def to_json(self) -> str:
        """The form that is saved."""
        fields = dataclasses.asdict(self)
        fields[_SAVED_WARNINGS] = fields.pop("warnings")
        return json.dumps(fields)

    @classmethod
    def from_json(cls, text: str) -> "Record":
        """The inverse of `to_json`."""
        fields = json.loads(text)
        fields["warnings"] = fields.pop(_SAVED_WARNINGS)
        return cls(**fields | {"diagnostics": Diagnostics(**fields["diagnostics"])})


class Draws:
    """ArviZ's groups, with the ways in which the package reads them."""

    def __init__(self, idata: xr.DataTree) -> None:
        self.idata = idata
        self.record = Record.from_json(idata.attrs[RECORD_KEY])

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior group."""
        return self.idata["posterior"].to_dataset()

    @property
    def log_likelihood(self) -> xr.DataArray:
        """The survey's log-likelihood by (chain, draw, observation)."""
        return self.idata["log_likelihood"].to_dataset()[OBSERVED]

    @property
    def is_too_large(self) -> bool:
        """Whether `log_likelihood` is computed when it is read, as in `pointwise.py`."""
        return "sample_stats" in self.idata.children and TOTAL in self.idata["sample_stats"]

    def total_log_likelihood(self) -> Floats:
        """The survey's log-likelihood at each draw, with the chains end to end."""
        if self.is_too_large:
            return self.idata["sample_stats"].to_dataset()[TOTAL].values.ravel()
        return self.log_likelihood.values.sum(axis=2).ravel()

    @property
    def converged(self) -> bool:
        """Whether the diagnostics found no problem."""
        return not self.record.diagnostics.problems

    def flat(self) -> Values:
        """The posterior's arrays, with the chains end to end on the first axis."""
        return {
            str(name): array.values.reshape(-1, *array.shape[2:])
            for name, array in self.posterior.items()
        }

    def thetas(self, parameters: Parameters, most: int | None = None) -> Floats:
        """The likelihood's argument at each draw, or at `most` evenly spaced draws."""
        values = self.flat()
        if "constant_data" in self.idata.children:
            fixed = self.idata["constant_data"].to_dataset()
            values = {str(name): array.values for name, array in fixed.items()} | values
        count = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        return thinned(parameters.theta(values, (count,)), most)


def thinned(thetas: Floats, most: int | None) -> Floats:
    """At most this many rows, evenly spaced."""
    if most is None or most >= len(thetas):
        return thetas
    return thetas[np.linspace(0, len(thetas) - 1, most).astype(int)]

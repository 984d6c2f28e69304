"""What cluster capture-recapture gives back."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ...abundance.tables import QUANTITIES
from ...data.formatting import as_text


@dataclass(frozen=True, repr=False)
class CCR:
    """The result of `LCE.ccr()`.

    Attributes
    ----------
    estimates : xarray.Dataset
        The parameters and derived quantities, under the names that `mle` gives them.
    intervals : xarray.Dataset
        Their 95% percentile intervals, along `bound`: "lower" and "upper". NaN with no resamples.
    converged : bool
        Whether a peak was found. `message` says more.
    radius : float
        In the distance unit. A line shorter than twice this used half its own length.
    area_unit : str
        The unit of area that densities are per.
    warnings : list of str
        Every reason to doubt the estimate that it knows of.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> result = bd.example("lce").ccr(resamples=20, seed=1, progressbar=False)
    >>> result.intervals["density"].sel(bound="lower").item() < result.estimates["density"].item()
    True
    >>> list(result.table.columns)
    ['estimate', 'lower', 'upper', 'unit']
    """

    estimates: xr.Dataset
    intervals: xr.Dataset
    converged: bool
    message: str
    radius: float
    area_unit: str
    warnings: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """The totals, each stratum's, and the main parameters, with their intervals."""
        names = [*QUANTITIES]
        if np.allclose(self.estimates["density"], self.estimates["group_density"], 1e-9, 0):
            names = names[:2]  # every group is one animal
        rows = {}
        for name in names:
            if name not in self.estimates:  # without areas there is no abundance
                continue
            unit = "groups" if name.startswith("group") else "individuals"
            unit += f" per {self.area_unit}" if name.endswith("density") else ""
            rows[name] = [*self._with_bounds(name), unit]
            if self.estimates.sizes.get("stratum", 1) > 1:
                by_stratum = self._with_bounds(f"{name}_stratum").T
                for label, own in zip(self.estimates["stratum"].values, by_stratum, strict=True):
                    rows[f"{name}_stratum[{label}]"] = [*own, unit]
        for name in ("surface_fraction", "movement", "recaptures"):
            if name in self.estimates:
                rows[name] = [*self._with_bounds(name), ""]
        columns = ["estimate", "lower", "upper", "unit"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")

    def _with_bounds(self, name: str) -> np.ndarray:
        """The estimate, the lower bound and the upper, along the first axis."""
        return np.array([self.estimates[name].values, *self.intervals[name].values])

    def __repr__(self) -> str:
        head = f"Cluster capture-recapture, radius {self.radius:g}, with 95% bootstrap intervals"
        tail = [self.message, *(f"Warning: {warning}" for warning in self.warnings)]
        return "\n".join([head, "", as_text(self.table), "", *tail])

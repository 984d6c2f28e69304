"""A fitted model."""

import html
import json
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..abundance.levels import is_by_stratum, read_by
from ..abundance.plausibility import small_chance_cautions
from ..data.table import Source
from ..inference import diagnostics, storage
from . import tables
from .model import Model, above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..workflow.checks import Check
    from ..workflow.sensitivity import Sensitivity

_SUMMARISED = (
    *diagnostics.HEADLINE,
    *("esw_observer", "effective_radius", "surface_time", "dive_time", "p_full_independence"),
    *("esw_homogeneous", "recaptures", "group_abundance"),
)


class Summary(pd.DataFrame):
    """A table of estimates that prints with what the fit says of itself."""

    _metadata = ["preface"]
    preface = ""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def _rounded(self) -> pd.DataFrame:
        return self.assign(r_hat=self["r_hat"].map("{:.3f}".format)) if "r_hat" in self else self

    def __repr__(self) -> str:
        return f"{self.preface}\n\n{tables.as_text(self._rounded())}"

    def _repr_html_(self) -> str:
        preface = f"<pre style='white-space: pre-wrap'>{html.escape(self.preface)}</pre>"
        return preface + tables.as_html(self._rounded())


class Fit:
    """The result of `model.fit()` or `bd.load(path)`.

    Attributes
    ----------
    model : Model
    idata : xarray.DataTree
        The draws, for ArviZ.

    Examples
    --------
    >>> "posterior" in fit.idata.children  # fit = bd.example("mrds").fit(seed=1)
    True
    """

    def __init__(self, model: Model, idata: xr.DataTree) -> None:
        self.model = model
        self.idata = idata
        self._design = model._design
        self._record = json.loads(idata.attrs["bayes_distance"])

    @property
    def _posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    def _thetas(self, most: int | None = None) -> np.ndarray:
        """The likelihood's argument at each draw, or at `most` evenly spaced draws."""
        posterior = self._posterior
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        values = {str(name): array.values for name, array in posterior.items()}
        thetas = self._design.parameters.theta(values, shape).reshape(shape[0] * shape[1], -1)
        return thetas[
            np.linspace(0, len(thetas) - 1, min(most or len(thetas), len(thetas))).astype(int)
        ]

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample size and the divergences are all acceptable.

        Examples
        --------
        >>> fit.converged
        True
        """
        return not self._record["diagnostics"]["problems"]

    @property
    def warnings(self) -> list[str]:
        """Every reason to doubt the estimate that the fit knows of.

        Examples
        --------
        >>> fit.warnings
        []
        """
        return ([] if self.converged else [self._verdict]) + self._cautions

    @property
    def _verdict(self) -> str:
        return diagnostics.verdict(self._record["diagnostics"])

    @property
    def _cautions(self) -> list[str]:
        # This one is found from the draws, so that fits saved by any release have it.
        small = small_chance_cautions(self._posterior["p_detect"].values)
        return list(dict.fromkeys([*self._design.cautions, *self._record["cautions"], *small]))

    @property
    def _notes(self) -> list[str]:
        return [*self._design.notes, *self._record["notes"]]

    def _account(self) -> tuple[str, str]:
        """What was fitted, and what to know about the result."""
        head = [f"{type(self.model).__name__}: {self._design.describe()}"]
        tail = [f"Note: {note}" for note in self._notes]
        tail += [f"WARNING: {caution}" for caution in self._cautions]
        return "\n".join(head + self._design.summary_lines()), "\n".join([*tail, self._verdict])

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Parameters and derived quantities, with intervals and convergence diagnostics.

        Printed, it also shows the data used and left out, the notes and the warnings. The counts
        are in its `attrs["counts"]`.

        Examples
        --------
        >>> list(fit.summary().columns)
        ['median', 'lower', 'upper', 'mean', 'sd', 'r_hat', 'ess_bulk', 'ess_tail']
        """
        posterior = self._posterior
        names = [block.variable for block in self._design.parameters.blocks.values()]
        names += [*_SUMMARISED, *(str(n) for n in posterior if str(n).startswith("multiplier_"))]
        rows = {
            label: tables.describe(draws.ravel(), prob)
            | dict(zip(("r_hat", "ess_bulk", "ess_tail"), diagnostics.mixing(draws), strict=True))
            for label, draws in diagnostics.entries(
                posterior, [n for n in names if n in posterior]
            ).items()
        }
        summary = Summary(pd.DataFrame.from_dict(rows, orient="index"))
        summary.preface = "\n".join(self._account())
        summary.attrs = {"counts": dict(self._design.counts), "notes": self._notes}
        return summary

    def abundance(
        self, prob: float = 0.95, *, by: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Abundance and density by stratum and in total, with equal-tailed intervals.

        Parameters
        ----------
        prob : float
            The intervals' probability.
        by : str or list of str, optional
            Columns of the sightings, transects or strata, whose levels replace the strata. A kind
            of sighting, such as a species, rests on all of the effort. A kind of transect stands
            for the same share of its stratum's area as it has of the effort.

        Examples
        --------
        >>> list(fit.abundance().loc["abundance"].index)
        ['North', 'South', 'Total']
        >>> fit.abundance(by="size").index[0]
        ('abundance', '1')
        """
        return tables.totals_table(self.abundance_draws(by=by), self._design.units.area, prob)

    def abundance_draws(self, by: str | Sequence[str] | None = None) -> xr.Dataset:
        """The draws behind `abundance`, for ratios, trends and the chance of a decline.

        The dimensions are `chain`, `draw` and `stratum`, or `level` if `by` is given. The last
        stratum or level is the total. Every call gives the same draws.

        Examples
        --------
        >>> density = fit.abundance_draws()["density"]
        >>> ratio = density.sel(stratum="North") / density.sel(stratum="South")
        >>> ratio.dims
        ('chain', 'draw')
        """
        posterior, columns = self._posterior, read_by(by)
        if not columns:
            return tables.draws_by_stratum(posterior)
        flat = {
            str(name): array.values.reshape(-1, *array.shape[2:])
            for name, array in posterior.items()
        }
        design = self._design
        if design.effort is not None and is_by_stratum(columns, design.data, design.effort):
            return tables.draws_by_stratum(posterior).rename(stratum="level")
        rng = np.random.default_rng([self._record["settings"]["seed"], 2])
        labels, parts = design.totals_by(columns, self._thetas(), flat, rng)  # type: ignore[attr-defined]
        return tables.draws_by_level(posterior, labels, parts)

    def predict(
        self, covariates: Source | dict[str, Any] | None = None, prob: float = 0.95
    ) -> pd.DataFrame:
        """Detection at given covariates: a DataFrame, a path, or a dict of columns.

        A `distance` column adds the detection functions there. For tracks, `forward` adds the
        density of first sightings, and the two together add the hazards. For two cameras, `lag`
        adds their correlation. A random intercept whose column is absent is zero.

        Examples
        --------
        >>> table = fit.predict({"distance": [0, 300], "beaufort": 2})
        >>> bool(table.loc[(0, "p_team"), "median"] > table.loc[(1, "p_team"), "median"])
        True
        """
        return tables.predict_table(self._design, self._thetas(1000), covariates, prob)

    def pairings(self) -> pd.DataFrame:
        """For two cameras, each candidate pair's posterior chance of being one animal.

        Examples
        --------
        >>> pairs = bd.example("lce").fit(seed=1, progressbar=False).pairings()
        >>> bool(pairs["probability"].between(0, 1).all())
        True
        """
        return self._design.pairings(self._thetas(1000))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, the specification and the draws to one NetCDF file.

        Examples
        --------
        >>> fit.save(folder / "fit.nc")
        >>> bd.load(folder / "fit.nc").abundance().equals(fit.abundance())
        True
        """
        storage.write(path, self._design, self.idata)

    def check(self, draws: int = 400, seed: int | None = 0) -> "Check":
        """Compare the survey with replicates from the posterior, and fill `posterior_predictive`.

        Examples
        --------
        >>> fit.check(draws=100).flagged
        []
        """
        return above("workflow.checks").check(self, draws, seed)

    def sensitivity(
        self, priors: Mapping[str, Any] | None = None, *, executor: Executor | None = None
    ) -> "Sensitivity":
        """How much of the answer is the prior's.

        With no argument, the priors and the likelihood are power-scaled, with no refit. With
        `priors={label: {...}}`, the model is refitted under each alternative, on `executor` if
        one is given. An alternative changes the priors that it names and keeps the rest.

        Examples
        --------
        >>> wide = {"dependence_coef": {"Intercept": bd.Prior("HalfNormal", sigma=2)}}
        >>> list(fit.sensitivity({"wide": wide}).table.index)
        ['as fitted', 'wide']
        """
        return above("workflow.sensitivity").sensitivity(self, priors, executor)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page on the fit, and return its path.

        Examples
        --------
        >>> fit.report(folder / "report.html").name
        'report.html'
        """
        return above("report.page").write_report(self, path)

    def plot_detection(self, ax: "Axes | None" = None) -> "Axes":
        """Detection functions over the data. For two cameras, the chance of recapture by lag.

        Examples
        --------
        >>> fit.plot_detection().get_xlabel()
        'Perpendicular distance (m)'
        """
        return above("plots.curves").plot_curves(self, "detection", ax)

    def plot_conditional(self, ax: "Axes | None" = None) -> "Axes":
        """Each observer's detection function given that the other saw the group.

        Examples
        --------
        >>> ax = fit.plot_conditional()
        """
        return above("plots.curves").plot_curves(self, "conditional", ax)

    def plot_dependence(self, ax: "Axes | None" = None) -> "Axes":
        """δ, the chance of a duplicate over its value under independence, by distance or lag.

        Examples
        --------
        >>> ax = fit.plot_dependence()
        """
        return above("plots.curves").plot_curves(self, "dependence", ax)

    def plot_forward(self, ax: "Axes | None" = None) -> "Axes":
        """For tracks, the forward distance at first sighting over the data.

        Examples
        --------
        >>> ax = track_fit.plot_forward()
        """
        return above("plots.curves").plot_curves(self, "forward", ax)

    def plot_hazard(self, ax: "Axes | None" = None) -> "Axes":
        """For tracks, the chance that a cue is seen, with the first sightings.

        Examples
        --------
        >>> ax = track_fit.plot_hazard()
        """
        return above("plots.maps").plot_hazard(self, ax)

    def plot_pairings(
        self, ax: "Axes | None" = None, *, transect: str | None = None, span: Any = None
    ) -> "Axes":
        """For two cameras, the detections and their likely pairs along one stretch of line.

        `span` is (from, to) in the distance unit. By default it is the busiest stretch.

        Examples
        --------
        >>> ax = bd.example("lce").fit(seed=1, progressbar=False).plot_pairings(span=(0, 30))
        """
        return above("plots.maps").plot_pairings(self, ax, transect, span)

    def plot_abundance(self, ax: "Axes | None" = None) -> "Axes":
        """Abundance by stratum, or density if there are no areas.

        Examples
        --------
        >>> ax = fit.plot_abundance()
        """
        return above("plots.results").plot_abundance(self, ax)

    def _shown(self) -> pd.DataFrame:
        columns = {"lower": "2.5%", "upper": "97.5%", "cv": "CV"}
        return self.abundance().drop(columns=["mean", "sd"]).rename(columns=columns)

    def __repr__(self) -> str:
        head, tail = self._account()
        return f"{head}\n\n{tables.as_text(self._shown())}\n\n{tail}"

    def _repr_html_(self) -> str:
        head, tail = (html.escape(text).replace("\n", "<br>") for text in self._account())
        return f"<p>{head}</p>{tables.as_html(self._shown())}<p>{tail}</p>"

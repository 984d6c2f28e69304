"""Calibration trials: distances that were estimated and measured. Each contributes K(r | y)."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..backend.kernel_op import Tensors
from ..data.arrays import Floats
from ..data.effort import gather_covariates
from ..data.errors import InputError
from ..designs.distance_errors import BIAS, SD, Lognormal, log_limits, unit_warnings
from ..designs.weighted import WithDistances
from ..inference.draws import thinned
from ..parameters.vector import wanted_columns
from ..survey.design import Formulas, Frames
from ..survey.expression import LOG_LIKELIHOOD, Array, Graph
from ..survey.interfaces import Figure, Replicate
from ..survey.survey import Term

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes


_LARGEST_BIAS = 2.0  # beyond this factor, the two columns are more likely in different units


class _Trials(NamedTuple):
    errors: Lognormal
    log_true: Array  # by (trial, 1)
    log_limits: tuple[Array, ...]  # the record itself, or the ends of its rounding interval

    def tensors(self) -> Tensors:
        if len(self.log_limits) == 1:
            terms = self.errors.log_density(self.log_limits[0], self.log_true)
        else:
            lower, upper = self.log_limits
            terms = pt.log(self.errors.probability(lower, upper, self.log_true))
        return {LOG_LIKELIHOOD: pt.flatten(terms)}


class Calibration(Term):
    """The table `calibration`, with the columns `true` and `recorded`, and any covariates."""

    arguments = tables = ("calibration",)
    suits, otherwise = WithDistances, "Its detections have no distances to calibrate."
    design: WithDistances[Any]

    def read(self, formulas: Formulas) -> Frames:
        design, observers = self.design, list(self.design.estimators)
        table = design.inputs.others["calibration"]
        if not len(table):
            raise InputError(f"{table.name}: it has no trials. Give a row for each.")
        true, recorded = table.numbers("true"), table.numbers("recorded")
        table.refuse(
            true <= 0, "true", "{cell} is not above zero, so its error is undefined. Remove it."
        )
        table.refuse(
            recorded < 0, "recorded", "{cell} is negative. Give the distance without its sign."
        )
        if design.rounding is None:
            problem = (
                "a recorded 0 has no density under lognormal errors. Give `rounding`, or remove it."
            )
            table.refuse(recorded == 0, "recorded", problem)
        wanted = wanted_columns([formulas[name] for name in (BIAS, SD) if name in formulas])
        is_by_observer = "observer" in wanted and len(observers) > 1
        wanted |= {"observer": True} if is_by_observer else {}
        frame = gather_covariates(wanted, [(table, np.arange(len(table)))], None, None)
        if is_by_observer:
            problem = (
                f"'{{cell}}' is not one of the survey's observers. Use {', '.join(observers)}."
            )
            table.refuse(~frame["observer"].isin(observers).to_numpy(), "observer", problem)
            frame["observer"] = frame["observer"].cat.set_categories(observers)
        ratio = float(np.median(recorded / true))
        if not 1 / _LARGEST_BIAS < ratio < _LARGEST_BIAS:
            design.summary.warnings.append(
                f"{table.name}: the recorded distances are typically {ratio:.3g} times the true "
                "ones, and the survey's are corrected by as much. Check that both columns are in "
                "one unit."
            )
        else:
            design.summary.warnings += unit_warnings(table.name, true, design.truncation)
        design.summary.counts["calibration trials"] = len(table)
        self.true, self.recorded, self.frame = true, recorded, frame
        return {BIAS: frame, SD: frame}

    def labels(self) -> list[str]:
        return [f"calibration {k + 1}" for k in range(len(self.true))]

    def informs(self) -> list[str]:
        return [BIAS, SD]

    def graph(self) -> Graph:
        recorded, step = self.recorded[:, None], self.design.rounding
        limits: tuple[Floats, ...] = (
            (np.log(recorded),)
            if step is None
            else log_limits(recorded - step / 2, recorded + step / 2)
        )
        errors = Lognormal.at(self.design.parameters, self.frame)
        return _Trials(errors, np.log(self.true)[:, None], limits)

    def summarise(self, theta: Floats | None, rng: np.random.Generator | None) -> Replicate:
        if theta is None or rng is None:
            return self._summary(self.recorded)
        log_bias, log_sd = (
            each(theta) for each in Lognormal.at(self.design.parameters, self.frame)
        )
        recorded, step = self.true * rng.lognormal(log_bias, np.exp(log_sd)), self.design.rounding
        return self._summary(recorded if step is None else step * np.round(recorded / step))

    def methods(self) -> list[str]:
        return ["Calibration trials of distances were part of the likelihood."]

    def figures(self) -> dict[str, Figure]:
        caption = (
            "The calibration trials, with the fitted median record and the band that should hold "
            "95% of them at every distance."
        )
        return {"calibration": Figure(caption, self._draw)}

    def _summary(self, recorded: Floats) -> Replicate:
        """The model has errors that are symmetric, and alike at all distances, on the log scale."""
        error = np.log(np.maximum(recorded, (self.design.rounding or 0) / 4) / self.true)
        centred, log_true = error - error.mean(), np.log(self.true) - np.log(self.true).mean()
        with np.errstate(all="ignore"):
            statistics: dict[str, Any] = {
                "calibration: mean log error": error.mean(),
                "calibration: standard deviation of log errors": error.std(),
                "calibration: skewness of log errors": np.mean(centred**3) / error.std() ** 3,
                "calibration: trend of log errors with distance": centred @ log_true,
                "calibration: trend of their spread with distance": abs(centred) @ log_true,
            }
        return Replicate({"calibration": recorded}, statistics, recorded)

    def _draw(self, thetas: Floats, ax: "Axes | None") -> "Axes":
        from ..plots import style

        rng, errors = np.random.default_rng(0), Lognormal.at(self.design.parameters, self.frame)
        ratios = [
            rng.lognormal(errors.log_bias(theta), np.exp(errors.log_sd(theta)))
            for theta in thinned(thetas, 200)
        ]
        lower, middle, upper = np.quantile(ratios, [0.025, 0.5, 0.975])
        ax, ends, colour = style.axes(ax), np.array([0, 1.05 * self.true.max()]), style.series(0)[0]
        ax.fill_between(ends, lower * ends, upper * ends, color=colour, alpha=0.2, linewidth=0)
        ax.plot(ends, middle * ends, color=colour, label="Fitted median and 95% band")
        ax.plot(ends, ends, ":", color="black", linewidth=0.8, label="No error")
        ax.scatter(self.true, self.recorded, 12, style.GREY, label="Trials", zorder=3)
        unit = self.design.inputs.units.distance
        ax.set(xlabel=f"True distance ({unit})", ylabel=f"Recorded distance ({unit})", xlim=ends)
        ax.set_ylim(bottom=0)
        ax.legend(frameon=False)
        return ax

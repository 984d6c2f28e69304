"""The two-camera design: its parameters, results and review."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ...core.abundance import regional
from ...core.blocks import Parameter
from ...core.design import Curves, Design, Predictor, Replicate
from ...core.parameters import Parameters, Values, parse_formulas, wanted_columns
from ...core.priors import Prior
from ...data.effort import Effort
from ...data.errors import InputError, choice
from ...data.table import Table
from ...kernels import cameras, pairing
from ...kernels.linear import gather
from . import checks, data, simulation
from .likelihood import CameraLikelihood, cell_rows


def _declare(diving: str, covered: float, max_move: float, lag: float) -> list[Parameter]:
    """docs/lce.md explains the priors."""
    density = Prior("LogNormal", mu=math.log(300 / covered), sigma=2.5)
    movement = Prior("LogNormal", mu=math.log(max_move / 5 / math.sqrt(lag)), sigma=1)
    why = (
        "One lag cannot tell it from surface_fraction, so it has to come from tags or other "
        "studies. Give a value or a prior, as in priors={'dive_cycle': 110}, or use "
        "diving='independent' if the lag is longer than the dive cycle."
    )
    declared = [
        Parameter("group_density", "log", density),
        Parameter("surface_fraction", "logit", Prior("LogitNormal", mu=0, sigma=1.5), edges=(1,)),
        Parameter("movement", "log", movement, effect_sd=0.5),
        Parameter("dive_cycle", "log", None, effect_sd=0.5, kind="time", why=why),
        Parameter("perception", "logit", 1.0, edges=(1,)),
    ]
    absent = {
        "markov": (),
        "independent": ("dive_cycle",),
        "none": ("dive_cycle", "surface_fraction"),
    }
    return [parameter for parameter in declared if parameter.name not in absent[diving]]


def _chances(eta: np.ndarray, cells: np.ndarray) -> Values:
    """Chances of detection for an animal in the strip, in each cell."""
    one_each = eta.reshape(-1, 6).copy()
    one_each[:, cameras.DENSITY] = -np.log(2 * cells[:, cameras.HALF_WIDTH])
    only1, only2, both = cameras.cell_rates(one_each.ravel(), cells)[0].T
    one_each[:, [cameras.SURFACE, cameras.PERCEPTION1, cameras.PERCEPTION2]] = np.inf
    stays = cameras.cell_rates(one_each.ravel(), cells)[0][:, 2]
    p1, p2 = only1 + both, only2 + both
    either = {"p_detect": p1 + p2 * stays - both, "g0": p1 + p2 - both / stays}
    return either | {"p_1": p1, "p_2": p2, "p_both": both}


class LCEDesign(Design):
    """See `LCE`."""

    name = "lce"
    title = "two-camera survey"
    settings = tuple(data.FLIGHT)
    effort: Effort
    likelihood: CameraLikelihood

    def __init__(self, arguments: Mapping[str, Any], template: bool = False) -> None:
        super().__init__(arguments, template)
        self.diving = choice("diving", arguments["diving"], ("markov", "independent", "none"))
        sections = None if arguments["sections"] is None else self.table("sections")
        self.check_columns(*([] if sections is None else [sections]))
        table, units = self.data, self.units
        self.effort = effort = data.read_transects(
            table, self.effort_tables, arguments["length"], units, self.cautions
        )
        self.found, self._rows, self.observers = data.read_detections(table, effort, template)
        self.flight = data.read_flight(table, effort, arguments, units)
        self.max_move = units.quantity(arguments["max_move"], "length", "max_move")
        self.covered = 2 * self.flight["half_width"] * effort.length / units.area_factor()

        declared = _declare(
            self.diving, self.covered.sum(), self.max_move, self.flight["lag"].max()
        )
        formulas = parse_formulas(declared, arguments["formulas"])
        for name, formula in formulas.items():
            if name != "perception" and {"observer", "camera"} & set(formula.wanted):
                raise InputError(
                    f"{formula.where}: only perception can differ between the cameras."
                )
        wanted = wanted_columns([*formulas.values()], ("observer", "camera"))
        self.cells = cells = data.read_cells(table, effort, sections, wanted)
        self.population = frame = cells.covariates
        camera = pd.Categorical(np.repeat(self.observers, len(frame)), self.observers)
        frames = dict.fromkeys(formulas, frame)
        frames["perception"] = pd.concat([frame, frame]).assign(observer=camera, camera=camera)
        self.parameters = Parameters(
            declared, formulas, frames, arguments["priors"], units, check=not template
        )
        self.likelihood = CameraLikelihood(
            self._matrix(frame), self.found, cells, effort, self.flight, self.max_move
        )
        self.observations = self.likelihood.stretches
        self._local = self._local_effects()
        self._describe_survey(wanted)

    def _matrix(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        per_distance = -math.log(self.units.area_factor())
        return cell_rows(self.parameters, frame, self.observers, per_distance)

    def _local_effects(self) -> list[Any]:
        """Random intercepts on density that vary within a stratum by transect or by section.

        Unsurveyed parts of the region have their own, so regional density averages over them.
        """
        formula, local = self.parameters.blocks["group_density"].formula, []
        for effect in self.parameters.effects:
            if effect.parameter == "group_density" and formula is not None:
                labels = pd.Series(formula.group_labels(effect.group, self.population))
                stratum = pd.Series(self.effort.stratum[self.cells.transect])
                nested = pd.Series(self.cells.transect).groupby(labels).nunique().max() == 1
                if nested and labels.groupby(stratum).nunique().max() > 1:
                    local.append(effect)
        return local

    def _describe_survey(self, wanted: Mapping[str, bool]) -> None:
        for j, label in enumerate(self.observers):
            self.counts[f"detections by camera {label}"] = int((self.found.camera == j).sum())
        self.counts["candidate pairs"] = len(self.likelihood.first)
        if self.observers != ["1", "2"]:
            self.notes.append(f"Camera '{self.observers[0]}' is taken to pass first.")
        if self.effort.area is None:
            self.notes.append("No areas were given, so there is density but no abundance.")
        if len(self.effort) == 1 and not self._local:
            self.notes.append(
                "With one transect, counts are assumed to be Poisson. check() tests that."
            )
        if self.is_template:
            return
        stratum = self.effort.stratum[self.cells.transect]
        by_stratum = any(
            (self.population[name].groupby(stratum).nunique() == 1).all() for name in wanted
        )
        if len(self.effort.strata) > 1 and not by_stratum:
            self.notes.append(
                "The strata share one model for density. To give each its own, add stratum to the "
                "formula for group_density."
            )
        if not len(self.likelihood.first):
            self.cautions.append(
                "No detections are within max_move of each other, so there are no recaptures and "
                "only the priors keep density finite. Check max_move and its unit."
            )
        self.cautions += checks.unidentified(
            self.parameters, self.likelihood, self.likelihood.cells
        )

    def describe(self) -> str:
        lags = ", ".join(f"{lag:g}" for lag in np.unique(self.flight["lag"])[:6])
        length = self.units.length(self.effort.length.sum())
        return f"two cameras, lag {lags} s, {self.diving} diving, {length} of line"

    def likelihood_terms(self) -> Any:
        found = self.found
        arrays = found.transect, found.position, found.camera, self.effort.length
        return [self.name, self.observations, [array.tolist() for array in arrays]]

    def known_truths(self) -> Sequence[str]:
        return *super().known_truths(), "n_covered", "group_density", "density", "abundance"

    def _mean_sizes(self, share: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Each stratum's mean group size, counting each likely pair once."""
        found, strata = self.found, len(self.effort.strata)
        if len(set(found.size)) < 2:
            return np.full(strata, found.size[0] if len(found.size) else 1.0)
        ends = np.concatenate([self.likelihood.first, self.likelihood.second])
        weight = 1 - np.bincount(ends, np.tile(share, 2), len(found.size)) / 2
        overall = np.average(found.size, weights=weight)
        stratum = self.effort.stratum[found.transect]
        groups, total = (np.bincount(stratum, weight * x, strata) for x in (1, found.size))
        mean = np.where(groups > 0, total / np.maximum(groups, 1e-300), overall)
        if rng is None:
            return mean
        squared = (weight * (found.size / overall - 1) ** 2).sum() / max(weight.sum() - 1, 1)
        error = np.sqrt(squared / np.where(groups > 0, groups, weight.sum()))
        return mean * np.exp(error * rng.normal(size=strata))

    def derive(self, thetas: np.ndarray, rng: np.random.Generator | None) -> Values:
        likelihood, slices, effort = self.likelihood, self.parameters.slices, self.effort
        length, width = likelihood.cells[:, [cameras.LENGTH, cameras.HALF_WIDTH]].T
        stratum, area = effort.stratum[self.cells.transect], 2 * width * length
        density = np.empty((2, len(thetas), len(effort.strata)))
        results: dict[str, list[Any]] = {}
        for d, theta in enumerate(thetas):
            pointwise, rates, log_weight, share = likelihood.details(theta)
            eta = likelihood.predictors(theta)
            groups = area * np.exp(eta[cameras.DENSITY :: 6])
            seen, chances = length * rates.sum(axis=1), _chances(eta, likelihood.cells)
            draw = {
                "log_likelihood": pointwise,
                "n_covered": groups.sum(),
                "p_detect": chances["p_detect"] @ groups / groups.sum(),
                "g0": chances["g0"] @ groups / groups.sum(),
                "esw": seen @ width / groups.sum(),
                "esw_observer": (length * width) @ (rates[:, :2] + rates[:, 2:]) / groups.sum(),
                "recaptures": share.sum(),
            }
            if rng is not None:
                draw["recaptures"] = pairing.draw_pair_count(log_weight, *likelihood.plan, rng)
            for name, value in draw.items():
                results.setdefault(name, []).append(value)
            if self._local:
                typical = theta.copy()
                for effect in self._local:  # the mean of a lognormal
                    typical[slices[effect.name]] = theta[slices[effect.sd]] ** 2 / 2
                groups = area * np.exp(likelihood.predictors(typical)[cameras.DENSITY :: 6])
            density[0, d] = np.bincount(stratum, groups) / np.bincount(effort.stratum, self.covered)
            density[1, d] = density[0, d] * self._mean_sizes(share, rng)
        arrays = {name: np.array(values, dtype=float) for name, values in results.items()}
        return arrays | regional(density, effort, self.covered)

    def pairings(self, thetas: np.ndarray) -> pd.DataFrame:
        likelihood, found = self.likelihood, self.found
        share = np.mean([likelihood.details(theta)[3] for theta in thetas], axis=0)
        table = {"transect": self.effort.names[found.transect[likelihood.first]]}
        for j, at in (("1", likelihood.first), ("2", likelihood.second)):
            table[f"row{j}"] = self.data.cells.index[self._rows[at]].astype(str)
            table[f"position{j}"] = found.position[at]
        return pd.DataFrame(table).assign(probability=np.clip(share, 0, 1))

    def detections(self) -> pd.DataFrame:
        found = self.found
        labels = {"transect": self.effort.names[found.transect], "camera": found.camera}
        return pd.DataFrame(labels).assign(position=found.position)

    def fly(self, theta: np.ndarray, rng: np.random.Generator, most: float) -> Any:
        """Simulated detections and the animal behind each, or None if there are too many."""
        eta = self.likelihood.predictors(theta).reshape(-1, 6)
        sizes = self.found.size if len(self.found.size) else np.ones(1)
        return simulation.fly(eta, self.cells, self.effort.length, self.flight, sizes, rng, most)

    def simulate(
        self, theta: np.ndarray, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        if population:
            raise InputError("values: for two cameras, the density parameter sets the population.")
        flown = self.fly(theta, rng, simulation.MOST_ANIMALS)
        if flown is None:
            raise InputError(
                f"values: they imply over {simulation.MOST_ANIMALS:,} animals near the line. "
                "Check the units of group_density and movement."
            )
        found = flown[0]
        labels = np.array([1, 2] if self.observers == ["1", "2"] else self.observers)
        frame = pd.DataFrame({"position": found.position, "camera": labels[found.camera]})
        if self.observers != ["1", "2"]:
            frame["camera"] = pd.Categorical(frame["camera"], self.observers)
        if self.data.has("size"):
            frame["size"] = found.size
        line = found.transect
        if self.arguments["length"] is None:
            frame = self.effort.flat(frame, line)
            line = np.concatenate([line, np.setdiff1d(np.arange(len(self.effort)), line)])
        for name in data.FLIGHT:
            if self.arguments[name] is None or name in self.columns:
                frame[name] = self.flight[name][line]
        sections, first_cell = (
            self.arguments["sections"],
            np.searchsorted(self.cells.transect, line),
        )
        for name in self.population:
            if name not in frame and not (isinstance(sections, Table) and sections.has(name)):
                frame[name] = self.population[name].array[first_cell]
        return self.their_names(frame)

    def observed(self) -> Replicate:
        return checks.boil_down(self.found, self.effort.length, self.max_move)

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate | None:
        flown = self.fly(theta, rng, 100_000 + 100 * len(self.found.camera))
        return (
            None if flown is None else checks.boil_down(flown[0], self.effort.length, self.max_move)
        )

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        matrix = self._matrix(frame)
        cells = np.tile(np.median(self.likelihood.cells, axis=0), (len(frame), 1))
        for name, column in zip(
            data.FLIGHT, (cameras.LAG, cameras.SPEED, cameras.HALF_WIDTH), strict=True
        ):
            cells[:, column] = frame.get(name, cells[:, column])

        def predict(theta: np.ndarray) -> Values:
            eta = gather(theta, *matrix)
            chances = _chances(eta, cells)
            # Over the animals that could be seen: those in the strip or within max_move of it.
            inside = cells[:, cameras.HALF_WIDTH] / (cells[:, cameras.HALF_WIDTH] + self.max_move)
            p1, p2, both = (inside * chances[name] for name in ("p_1", "p_2", "p_both"))
            return chances | {
                "group_density": np.exp(eta[cameras.DENSITY :: 6]) * self.units.area_factor(),
                "surface_fraction": expit(eta[cameras.SURFACE :: 6]),
                "movement": np.exp(eta[cameras.MOVEMENT :: 6]),
                "p_2_given_1": both / p1,
                "correlation": (both - p1 * p2) / np.sqrt(p1 * (1 - p1) * p2 * (1 - p2)),
            }

        return predict

    def curves(self) -> dict[str, Curves]:
        grid = np.linspace(0.1, 1.25, 60) ** 2 * self.flight["lag"].max()
        label = "Lag between the cameras (s)"
        lines = {"p_2_given_1": "Given that camera 1 saw it", "p_2": "Any animal in the strip"}
        between = "Correlation between the cameras"
        return {
            "detection": Curves("lag", grid, label, "Chance that camera 2 sees an animal", lines),
            "dependence": Curves(
                "lag", grid, label, between, {"correlation": "Correlation"}, reference=0
            ),
        }

    def review(self, thetas: np.ndarray, posterior: Values) -> tuple[list[str], list[str]]:
        cells = self.likelihood.cells
        etas = [self.likelihood.predictors(theta) for theta in thetas[:: 1 + len(thetas) // 400]]
        spread = (
            np.exp(np.array(etas)[:, cameras.MOVEMENT :: 6]) * np.sqrt(cells[:, cameras.LAG])
        ).max(axis=1)
        cautions = checks.max_move_cautions(spread, self.max_move)
        if not self._local:
            rates = np.mean([cameras.cell_rates(eta, cells)[0] for eta in etas], axis=0)
            cautions += checks.clumping_cautions(rates, cells, self.cells.transect)
        return [], cautions

    @classmethod
    def template(cls, arguments: dict[str, Any], covariates: pd.DataFrame) -> pd.DataFrame:
        if set(covariates.columns) - {"size"}:
            raise InputError("covariates: for two cameras, give them in `effort` or `sections`.")
        # Sizes need detections to carry them, and detections by one camera make no pairs.
        return covariates.assign(position=0.0, camera=1, object=covariates.index)

"""Two cameras pass the same strip a lag apart, and nobody knows which detections match."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...abundance.multipliers import has_covered_area, read_multipliers
from ...abundance.strata import Region, read_strata
from ...abundance.tally import positive_prior
from ...data.arrays import Floats, Integers
from ...data.errors import InputError, choice, suggest
from ...data.fieldwork import Fieldwork, size_in_words
from ...data.settings import describe_speeds
from ...data.table import Source
from ...parameters.blocks import Parameter
from ...parameters.predictors import Predictors
from ...parameters.vector import Parameters, Values, wanted_columns
from ...survey.design import Formulas, Frames
from ...survey.expression import Expression, Graph
from ...survey.interfaces import Curves, Predictor, Redesign, Remarks, Replicate, Simulator
from ...survey.spec import Spec
from ..dives.model import OF_BOUTS, TIMES
from ..pairings.estimator import PairedDesign
from ..pairings.likelihood import Pairings
from ..pairings.line import NUMBERED, Detections, read_cells, read_transects
from ..pairings.pairs import Pairs, TooDenseError
from ..pairings.review import empty_strata, no_pairs
from ..pairings.simulation import (
    LineSimulator,
    on_transects,
    with_species,
    with_transect_covariates,
)
from ..pairings.strata import EFFECT, pooling_warnings
from . import data
from .data import CameraLine, Flight, check_across
from .likelihood import (
    ABSENT,
    CAMERA_COLUMNS,
    LOG_DENSITY,
    MOVEMENT,
    SURFACE,
    CameraLikelihood,
    CellRates,
    CoveredStrip,
    candidate_pairs,
    declare,
    delay_knots,
    for_camera,
    nearest_pairs,
    plain_dives,
)
from .review import fitted_remarks, flock_warnings, never_missed, rounded_positions, unidentified
from .simulation import fly, summarise_for_checks

_DIVING = {
    "markov": "Animals dived and surfaced as a two-state Markov process.",
    "independent": "An animal's availability was independent between the two passes.",
    "none": "Animals were taken to be always available.",
}


_IN_BOUTS = "Animals alternated between bouts at the surface and dives."


@dataclass(frozen=True, kw_only=True, eq=False)
class LCESpec(Spec):
    """Its own arguments. `LCE` describes them all."""

    POSITIONAL = ("data", "length")
    TABLES = (*Spec.TABLES, "sections")

    length: float | str | None = None
    half_width: float | str | None = None
    lag: float | str | None = None
    speed: float | str | None = None
    max_move: float | str | None = None
    across: str | None = None
    diving: str = "markov"
    sections: Source | None = None


class LCEDesign(PairedDesign[LCESpec]):
    """`likelihood.py` has its likelihood."""

    name, label, title = "lce", "LCE", "two-camera survey"
    spec_class = LCESpec
    settings = Flight._fields

    line: CameraLine

    def read(self) -> None:
        spec, inputs, summary = self.spec, self.inputs, self.summary
        table, units = inputs.data, inputs.units
        choice("diving", spec.diving, tuple(ABSENT))
        effort, effort_warnings = read_transects(table, inputs.effort_tables, spec.length, units)
        combination, strata_notes, strata_warnings = read_strata(spec.strata, effort)
        found, rows, cameras = data.read_detections(
            table, effort, spec.across, inputs.placeholders, summary.warnings
        )
        flight, speed_warnings = data.read_flight(table, effort, spec.arguments(), units)
        if has_covered_area(inputs):
            summary.warnings.append(
                "The column of covered areas is not used: for two cameras they are 2 × half_width "
                "× effort. Give each transect its `half_width`, and columns={'covered_area': None}."
            )
        summary.notes += strata_notes
        summary.warnings += effort_warnings + strata_warnings + speed_warnings
        covered = 2 * flight.half_width * effort.length / units.area_factor()
        self.line = CameraLine(
            found=found,
            rows=rows,
            observers=cameras,
            region=Region(effort, covered, combination),
            cells=read_cells(table, effort, None, {}, ()),
            reach=units.quantity(spec.max_move, "length", "max_move"),
            flight=flight,
        )
        self.count_line(read_multipliers(None, effort.strata, positive_prior))

    def declare(self) -> list[Parameter]:
        return declare(self.spec, self.spec.diving, self.line, self.tally.between_species)

    def read_covariates(self, formulas: Formulas) -> Frames:
        for name, formula in formulas.items():
            if name != "perception" and set(CAMERA_COLUMNS) & set(formula.wanted):
                raise InputError(
                    f"{formula.where}: only perception can differ between the cameras."
                )
        dives = plain_dives(self.spec, self.spec.diving)
        if self.spec.diving == "markov":
            self.dives = dives = dives.as_given(self, formulas)
        wanted, sections = (
            wanted_columns(
                [*formulas.values()],
                [*CAMERA_COLUMNS, *self.tally.between_species, *(["tag"] if dives.varying else [])],
            ),
            self.inputs.others.get("sections"),
        )
        cells = read_cells(self.inputs.data, self.line.effort, sections, wanted, data.FLIGHT)
        self.line = replace(
            self.line.with_cells(cells, self.tally.modelled_species), phases=dives.phases
        )
        cells = self.line.cells
        self.population, self.diving = cells.covariates, dives
        by_camera = pd.concat([for_camera(cells.covariates, self.observers, j) for j in (0, 1)])
        frames = dict.fromkeys(formulas, cells.covariates) | dives.frames(cells.covariates)
        return frames | {"perception": by_camera}

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        super().bind(with_priors)
        line, frame = self.line, self.population
        if not line.phases.is_exponential and self.fixed("surface_fraction") == 1:
            raise InputError("bout_cv: with a surface_fraction of 1 there are no dives. Remove it.")
        self.rates = CellRates(
            self.parameters, self.diving, line, frame, line.cell_stratum, line.flown
        )
        if EFFECT in self.parameters.blocks and "stratum" not in frame:
            stratum = pd.Categorical.from_codes(line.cell_stratum, pd.Index(line.effort.strata))
            self.population = frame.assign(stratum=stratum)

    def fixed(self, name: str) -> float | None:
        """A parameter's value, if it has one fixed value."""
        block = self.parameters.blocks.get(name)
        value = None if block is None or block.formula else block.priors[0]
        return value if isinstance(value, float) else None

    @cached_property
    def pairs(self) -> Pairs:
        """A survey that is too dense for their sum is refused here, and still has `ccr`."""
        return candidate_pairs(self.line)

    def require_likelihood(self) -> None:
        _ = self.pairs

    def judge(self) -> None:
        line, summary, table = self.line, self.summary, self.inputs.data
        if self.spec.across is not None:
            summary.warnings += check_across(line, table, self.spec.across)
        for label, own in zip(self.observers, line.found.by_observer(), strict=True):
            summary.counts[f"detections by camera {label}"] = len(own)
        try:
            pairs = self.pairs
        except TooDenseError as error:
            summary.notes.append(f"The survey is too dense for fit or mle. {error}")
            summary.warnings += rounded_positions(line, *nearest_pairs(line))
        else:
            summary.counts["candidate pairs"] = len(pairs)
            summary.warnings += no_pairs(line, pairs) + never_missed(line, self.parameters, pairs)
            summary.warnings += rounded_positions(line, pairs.first, pairs.second)
        unlinked = data.is_detection(table).sum() - len(line.found)
        summary.leave_out(unlinked, "detection", "not linked to a transect")
        summary.notes.append(
            f"The speed is {describe_speeds(line.flight.speed, self.inputs.units)}."
        )
        if self.observers != NUMBERED:
            summary.notes.append(f"Camera '{self.observers[0]}' is taken to pass first.")
        super().judge()
        has_tags = self.diving.bouts is not None
        outside = OF_BOUTS if has_tags else ["dive_cycle", *filter(self.spec.has_prior, TIMES)]
        declared = [parameter.name for parameter in self.declare() if parameter.name not in outside]
        summary.warnings += unidentified(line, self.parameters, declared, self.rates)
        if self.dives is not None and self.spec.of_terms["bout_cv"] is None and not has_tags:
            summary.notes.append(
                "Bouts at the surface and below are taken to be exponential. Unless the lag is "
                "several dive cycles, density depends on that: see sensitivity(), and `bout_cv`."
            )
        frame = for_camera(line.cells.covariates, self.observers, 0)
        names = "group_density", *self.diving.names[not self.diving.by_times :], "perception"
        summary.warnings += pooling_warnings(line, self.parameters, names, frame)

    def in_strip(self) -> CoveredStrip:
        return CoveredStrip(self.density, self.rates.passes(), self.line.cells.length)

    def graph(self) -> Graph:
        found, pairs = self.line.found, self.pairs
        flown = self.line.flight.take(found.transect[pairs.first])
        moved = found.position[pairs.second] - found.position[pairs.first]
        delay, has_phases = flown.lag + moved / flown.speed, not self.line.phases.is_exponential
        return CameraLikelihood(
            strip=self.in_strip(),
            cell=self.line.detection_cell,
            camera=found.observer,
            across=found.across,
            pairs=Pairings.of(pairs, self.stretches),
            delay=delay,
            between_knots=delay_knots(delay / flown.lag) if has_phases else None,
        )

    def modelled(self) -> object:
        found = self.line.found
        detections = [array.tolist() for array in (found.transect, found.position, found.observer)]
        if found.across is not None:
            detections.append(found.across.tolist())
        # To ten digits, so that '125 m' and 0.125 km are the same strip.
        settings = [
            [f"{x:.10g}" for x in array] for array in (self.line.effort.length, *self.line.flight)
        ]
        detections += [np.ravel(found.species).tolist()] if self.tally.modelled_species else []
        return [self.name, self.stretches.labels, detections, settings]

    def described(self) -> dict[str, np.ndarray]:
        return {} if self.line.found.across is None else {"across": self.line.found.across}

    def simulator(self) -> Simulator:
        return CameraSimulator(self)

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """A setting that `frame` lacks is the survey's median."""
        line, parameters = self.line, self.parameters
        settings = [frame.get(name, np.median(own)) for name, own in line.flown._asdict().items()]
        flown = Flight(*(np.broadcast_to(each, len(frame)).astype(float) for each in settings))
        rates = CellRates(
            parameters, self.diving, line, frame, _strata_of(frame, line.effort.strata), flown
        )
        passes = Expression(rates.passes())
        # The correlation is over the animals that could be seen: those within max_move of the
        # strip.
        in_strip = flown.half_width / (flown.half_width + line.max_move)

        def predict(theta: Floats) -> Values:
            eta, probabilities = rates.eta(theta), passes(theta)
            p1, p2, both = (in_strip * probabilities[name] for name in ("p_1", "p_2", "p_both"))
            return probabilities | {
                "group_density": np.exp(eta[:, LOG_DENSITY]) * parameters.units.area_factor(),
                "surface_fraction": special.expit(eta[:, SURFACE]),
                "movement": np.exp(eta[:, MOVEMENT]),
                "p_2_given_1": both / p1,
                "correlation": (both - p1 * p2) / np.sqrt(p1 * (1 - p1) * p2 * (1 - p2)),
            }

        return predict

    def curves(self) -> dict[str, Curves]:
        """Recapture and correlation against the lag."""
        lags = np.linspace(0.1, 1.25, 60) ** 2 * self.line.flight.lag.max()
        along = "lag", lags, "Lag between the cameras (s)"
        lines = {"p_2_given_1": "Given that camera 1 saw it", "p_2": "Any animal in the strip"}
        correlation = "Correlation between the cameras", {"correlation": "Correlation"}
        return {
            "detection": Curves(*along, "Probability that camera 2 sees an animal", lines),
            "dependence": Curves(*along, *correlation, reference=0),
        }

    def warnings_at(self, theta: Floats) -> list[str]:
        return flock_warnings(self.line, self.rates.eta(theta))

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        line, has_effects = self.line, EFFECT in self.parameters.blocks
        strata = len(line.effort.strata) if has_effects else 1
        remarks = fitted_remarks(line, self.rates, strata, bool(self.local), thetas)
        empty = empty_strata(line, posterior["group_density_stratum"]) if has_effects else []
        return Remarks(remarks.notes, [*remarks.warnings, *empty])

    def fieldwork(self) -> Fieldwork:
        return Fieldwork(
            data=self.inputs.data,
            effort=self.effort,
            rows=self.line.rows,
            share=self.tally.share,
            covered=self.line.region.covered,
            of_rows="Each row is one camera's detection of a group "
            f"{size_in_words(self.inputs.data)}.",
            of_distances="Positions are along the line, and are taken as exact.",
            of_total="Density is fitted to both cameras' detections, over all their pairings.",
        )

    def description(self) -> str:
        lags = ", ".join(f"{lag:g}" for lag in np.unique(self.line.flight.lag)[:6])
        length = self.inputs.units.length(self.line.effort.length.sum())
        axes = "" if self.spec.across is None else ", with positions across the strip"
        return f"two cameras, lag {lags} s, {self.spec.diving} diving, {length} of line{axes}"

    def methods(self) -> list[str]:
        axes = "along the line" if self.spec.across is None else "along and across the line"
        return [
            "Two cameras passed over the same strip, and their detections were not matched.",
            "A latent capture history model summed the likelihood over all possible pairings, from "
            f"the detections' positions {axes} (Borchers et al., 2022).",
            "Animals moved between the passes by Brownian motion.",
            _DIVING[self.spec.diving] if self.line.phases.is_exponential else _IN_BOUTS,
            *self.density_methods(),
        ]

    def redesign(self, changes: Mapping[str, Any]) -> Redesign:
        """Animals move as the square root of the lag. So does `max_move`, unless it is varied."""
        if "lag" not in changes or "max_move" in changes:
            return Redesign(changes)
        ratio = (
            self.inputs.units.quantity(changes["lag"], "time", "lag") / self.line.flight.lag.max()
        )
        return Redesign({**changes, "max_move": float(self.line.max_move * ratio**0.5)})

    @classmethod
    def placeholders(cls, spec: LCESpec, covariates: pd.DataFrame) -> pd.DataFrame:
        """Detections to carry the sizes in `covariates`. All are by one camera, so none pair."""
        if set(covariates.columns) - {"size", "species"}:
            raise InputError("covariates: for two cameras, give them in `effort` or `sections`.")
        if isinstance(spec.across, str):
            covariates = covariates.assign(**{spec.across: 0.0})
        return covariates.assign(position=0.0, camera=1, object=covariates.index)

    @classmethod
    def migrate(cls, arguments: dict[str, Any], saved_format: int) -> dict[str, Any]:
        """The strata of a fit in format 1 had no effects."""
        if saved_format > 1:
            return arguments
        return arguments | {"priors": {EFFECT: 0, **(arguments.get("priors") or {})}}


def _strata_of(frame: pd.DataFrame, strata: list[str]) -> np.ndarray | None:
    """Each row's stratum, if `frame` names them."""
    if "stratum" not in frame:
        return None
    labels = np.asarray(frame["stratum"], dtype=object)
    stratum = pd.Index(strata).get_indexer(labels)
    if (stratum < 0).any():
        label = labels[np.argmin(stratum)]
        raise InputError(f"covariates: '{label}' is not a stratum. {suggest(label, strata)}")
    return stratum


class CameraSimulator(LineSimulator[LCEDesign, Detections]):
    """`simulation.py` flies the cameras."""

    too_many = "animals near the line. Check the units of group_density and movement"

    @cached_property
    def _to_draw_from(self) -> Predictors:
        design = self.design
        return design.diving.to_draw_from(design.parameters, design.line.cells.covariates)

    def search(
        self, theta: Floats, relative: Floats, rng: np.random.Generator, most: float
    ) -> Detections | None:
        line, eta = self.design.line, self.design.rates.eta(theta)
        with np.errstate(divide="ignore"):
            eta[:, LOG_DENSITY] += np.log(relative)[line.cells.transect]
        dives = self.design.diving

        def bouts_in(cells: Integers) -> tuple[Floats, Floats]:
            return dives.mean_bouts(dives.drawn(self._to_draw_from(theta), cells, rng))

        flown = fly(line, eta, rng, most, bouts_in if dives.varying else None)
        return None if flown is None else flown[0]

    def as_table(self, found: Detections) -> pd.DataFrame:
        line, spec, inputs = self.design.line, self.design.spec, self.design.inputs
        frame = pd.DataFrame({"position": found.position, "camera": found.observer + 1})
        if line.observers != NUMBERED:
            frame["camera"] = pd.Categorical.from_codes(found.observer, pd.Index(line.observers))
        if spec.across is not None:
            frame[spec.across] = found.across
        if inputs.data.has("size"):
            frame["size"] = found.size
        frame = with_species(frame, found, self.design.tally.modelled_species)
        frame, transect = on_transects(frame, found.transect, line, spec.length)
        flown = line.flight.take(transect)
        for name, kind in data.FLIGHT.items():
            if getattr(spec, name) is None or name in inputs.columns:
                frame[name] = getattr(flown, name) / inputs.units.bare_factor(kind)
        return with_transect_covariates(frame, transect, line, inputs)

    def summarise(self, found: Detections) -> Replicate:
        return summarise_for_checks(found, self.design.line, self.design.stretches)

    def observed(self) -> Replicate:
        return self.summarise(self.design.line.found)

"""Two human observers whose sightings nobody has matched."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from ...abundance.multipliers import read_multipliers, without_columns
from ...abundance.tally import positive_prior
from ...data.arrays import Floats, Integers
from ...data.errors import InputError, choice
from ...data.fieldwork import Fieldwork, size_in_words
from ...data.summary import listed
from ...data.table import column_names
from ...parameters.blocks import Parameter
from ...parameters.curves import predictors_of
from ...parameters.priors import Prior
from ...parameters.vector import Parameters, Values
from ...survey.design import Formulas, Frames
from ...survey.expression import Graph
from ...survey.interfaces import Curves, Remarks, Simulator
from ..distances.design import PROBABILITY
from ..distances.detection import KeyedDesign
from ..distances.likelihood import Quadrature, distinct_records
from ..distances.pair import INDEPENDENCE, Pair, review_dependence
from ..pairings.estimator import PairedDesign
from ..pairings.likelihood import Pairings
from ..pairings.line import NUMBERED
from ..pairings.pairs import Pairs
from ..pairings.review import empty_strata, no_pairs
from ..pairings.strata import EFFECT, pooling_warnings
from ..weighted import RECORDED
from .data import (
    OF_THE_LINE,
    OFFSET,
    SIDE,
    SPREAD,
    ObserverLine,
    UnmatchedSpec,
    candidate_pairs,
    read_line,
    with_covariates,
)
from .likelihood import Duplicates, GroupsInStrip, Singles, UnmatchedLikelihood
from .positions import along_column, span_warnings
from .review import copy_warnings, fitted_warnings, offset_warnings
from .simulation import ObserverSimulator


class UnmatchedDesign(PairedDesign[UnmatchedSpec], KeyedDesign[UnmatchedSpec]):
    """`likelihood.py` has its likelihood."""

    name, label, title = "unmatched", "Unmatched", "survey by two unmatched observers"
    spec_class = UnmatchedSpec
    all_records_count = sizes_follow_detection = True

    line: ObserverLine

    def read(self) -> None:
        self.line, self.chosen = read_line(self.spec, self.inputs, self.summary)
        priors, strata = without_columns(self.spec.multipliers), self.line.effort.strata
        self.count_line(
            read_multipliers(priors, strata, positive_prior), self.line.sides_watched / 2
        )
        choice("independence", self.spec.independence, INDEPENDENCE)
        self.choose_form("independent", self.line.recording)

    def declare(self) -> list[Parameter]:
        """The default priors suit the covered area and `max_gap`. See `bd.Unmatched`."""
        line, shift = self.line, self.line.reach / 4
        density = Prior("LogNormal", mu=math.log(300 / line.region.covered.sum()), sigma=2.5)
        spread = Prior("LogNormal", mu=math.log(line.reach / 7), sigma=0.75)
        declared = [
            # With multipliers the result `group_density` is not the parameter, so their names
            # differ.
            Parameter(
                "group_density",
                "log",
                density,
                vector=bool(self.spec.multipliers),
                wider=self.tally.between_species,
            ),
            *self.declare_detection(),
            Parameter(SPREAD, "log", spread, effect_sd=0.5, kind="length"),
            Parameter(
                OFFSET,
                "identity",
                Prior("Normal", mu=0, sigma=shift),
                effect_sd=shift,
                limits=(-np.inf, np.inf),
                kind="length",
                unit=shift,
                if_omitted=0.0,
            ),
            *self.field.declared,
        ]
        if self.spec.has_prior(SIDE):
            declared.append(Parameter(SIDE, "log", None, takes_formula=False, kind="length"))
        return declared

    def read_covariates(self, formulas: Formulas) -> Frames:
        """The formulas learn from the records' covariates, and any that only empty cells have."""
        for formula in filter(None, map(formulas.get, OF_THE_LINE)):
            for variable in filter(formula.wanted.__contains__, ("observer", "distance")):
                raise InputError(f"{formula.where}: it cannot use {variable}. Remove it.")
        self.check_formulas(formulas)
        self.line = line = with_covariates(
            self.line, self.inputs, formulas, self.wanted_by_terms, self.tally.modelled_species
        )
        conditions = line.conditions.frame
        self.population = conditions.iloc[line.condition].reset_index(drop=True)
        unseen = np.setdiff1d(np.arange(len(conditions)), line.condition)
        everyone = conditions.iloc[np.append(line.condition, unseen)].reset_index(drop=True)
        distance = np.append(line.distance, np.full(len(unseen), line.distance.mean()))
        self._first, second = (self.form.for_observer(everyone, j, distance) for j in (0, 1))
        frames = dict.fromkeys(formulas, everyone) | dict.fromkeys(
            OF_THE_LINE, line.cells.covariates
        )
        frames |= {"detection": pd.concat([self._first, second]), "dependence": self._first}
        return frames | self.field_frames(everyone)

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        super().bind(with_priors)
        self.bind_form(self._first)

    @cached_property
    def pairs(self) -> Pairs:
        return candidate_pairs(self.line, SIDE in self.parameters.blocks)

    def judge(self) -> None:
        line, summary, found, conditions = (
            self.line,
            self.summary,
            self.line.found,
            self.line.conditions,
        )
        for label, own in zip(self.observers, found.by_observer(), strict=True):
            summary.counts[f"records by observer {label}"] = len(own)
        summary.counts["candidate pairs"] = len(self.pairs)
        if self.observers != NUMBERED:
            first, second = self.observers
            summary.notes.append(f"Observer 1 is '{first}' and observer 2 is '{second}'.")
        super().judge()
        summary.warnings += no_pairs(line, self.pairs) + offset_warnings(line) + copy_warnings(line)
        column = along_column(self.inputs.data)
        summary.warnings += span_warnings(found.position, found.transect, line.effort, column)
        of_first_kind = conditions.frame.iloc[conditions.row[conditions.class_of_cell, 0]]
        frame = line.cells.covariates.assign(**{k: of_first_kind[k].array for k in of_first_kind})
        frame = self.form.for_observer(frame, 0, line.distance.mean())
        names = ["group_density", *(each.name for each in self.declare_detection())]
        names = [name for name in names if name != "dependence"]
        summary.warnings += pooling_warnings(line, self.parameters, names, frame)

    def in_strip(self) -> GroupsInStrip:
        line, (frame, row, class_of_cell) = self.line, self.line.conditions
        records = np.bincount(line.kind).astype(float) if len(line.kinds) > 1 else None
        figures = self.strip_graph(frame)
        return GroupsInStrip(self.density, line.cell_area, figures, row, class_of_cell, records)

    def _distinct(
        self, record: Integers, recorded: Floats, mark: Floats
    ) -> tuple[Quadrature, Pair, Floats, Integers]:
        """The rule, the observers and the `mark` for each distinct row, and each entry's row.

        An entry has the covariates of a `record`, and distances `recorded` by (entry, observer).
        """
        frame = self.population.iloc[record]
        first, row = distinct_records(frame, recorded, mark)
        rule, places = self.recording.of_groups(self.parameters, frame.iloc[first], recorded[first])
        return rule, cast(Pair, self.observers_at(places)), mark[first], row

    def graph(self) -> Graph:
        """A pair has the covariates of observer 1's record."""
        line, parameters, first, second = (
            self.line,
            self.parameters,
            self.pairs.first,
            self.pairs.second,
        )
        found, cell = line.found, line.detection_cell
        own = np.where(found.observer[:, None] == [0, 1], line.distance[:, None], np.nan)
        singles = Singles(*self._distinct(np.arange(len(found)), own, 1.0 - found.observer))

        both = np.column_stack([line.distance[first], line.distance[second]])
        rule, observers, sides, row = self._distinct(
            first, both, line.side[first] * line.side[second]
        )
        side_sd = None
        if SIDE in parameters.blocks:
            side_sd = predictors_of(parameters, SIDE, pd.DataFrame(index=range(len(sides))))
        of_pairs = line.cells.covariates.iloc[cell[first]]
        duplicates = Duplicates(
            quadrature=rule,
            observers=observers,
            sides=sides,
            log_side_sd=side_sd,
            row=row,
            gap=found.position[second] - found.position[first],
            offset=predictors_of(parameters, OFFSET, of_pairs),
            log_position_sd=predictors_of(parameters, SPREAD, of_pairs),
        )
        return UnmatchedLikelihood(
            population=self.in_strip(),
            singles=singles,
            duplicates=duplicates,
            pairings=Pairings.of(self.pairs, self.stretches),
            available=line.available[line.cells.transect],
            cell=cell,
            kind=line.kind,
            window=float(line.width[0]) / line.sides_watched,
            width=float(line.width[0]),
        )

    def modelled(self) -> object:
        line, found = self.line, self.line.found
        records = (found.transect, found.position, found.observer, line.distance, line.side)
        lengths = [f"{length:.10g}" for length in line.effort.length * line.sides_watched]
        settings = [self.window.terms(), self.rounding, list(line.kinds), lengths]
        settings += [np.ravel(found.species).tolist()] if self.tally.modelled_species else []
        return [self.name, self.stretches.labels, [array.tolist() for array in records], settings]

    def described(self) -> dict[str, np.ndarray]:
        side = np.array(["left", "", "right"])[self.line.side.astype(int) + 1]
        sides = {"side": side} if self.line.sides_watched == 2 else {}
        return sides | {"distance": self.line.distance}

    def simulator(self) -> Simulator:
        return ObserverSimulator(self)

    def curves(self) -> dict[str, Curves]:
        """The detection functions, the conditional ones and δ."""
        first, second = (f"Observer {name}" for name in self.observers)
        lines = {"p_team": "Either observer", "p_1": first, "p_2": second}
        detection = self.over_distance(PROBABILITY, lines)
        detection.data, detection.data_label = self.line.distance, "Records, scaled"
        detection.bins = self.window.histogram_edges(len(self.line.distance))
        lines = {"p_1_given_2": first, "p_2_given_1": second}
        conditional = self.over_distance(f"{PROBABILITY}, given the other's", lines)
        conditional.caption = (
            "Each observer's probability of detecting a group that the other detected."
        )
        found = {
            "detection": detection,
            "conditional": conditional,
            "dependence": self.dependence_curve(),
        }
        found = self.with_field_curves(found)
        detection.lines[RECORDED] = "Expected records, scaled"
        detection.caption = (
            "Detection at each true distance, over a histogram of both observers' recorded "
            "distances. The histogram should follow the expected records, which allow for errors."
        )
        return found

    def warnings_at(self, theta: Floats) -> list[str]:
        return fitted_warnings(self, self.line, theta[None])

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        of_dependence = review_dependence(self.intercept_and_alpha, thetas, posterior)
        found = [*fitted_warnings(self, self.line, thetas), *of_dependence.warnings]
        if EFFECT in self.parameters.blocks:
            found += empty_strata(self.line, posterior["group_density_stratum"])
        return Remarks(of_dependence.notes, found)

    def fieldwork(self) -> Fieldwork:
        data = self.inputs.data
        return Fieldwork(
            data=data,
            effort=self.effort,
            rows=self.line.rows,
            distance=self.line.distance - self.window.left,
            is_binned=self.window.edges is not None,
            may_rise=self.may_rise or self.spread is not None,
            share=self.tally.share,
            covered=self.line.region.covered,
            of_rows=f"Each row is one observer's record of a group {size_in_words(data)}.",
            of_distances=self.recording.in_words(self.inputs),
            of_total="Density is fitted to both observers' records, over all their pairings.",
        )

    def description(self) -> str:
        units, reach = self.inputs.units, float(f"{self.line.reach:.3g}")  # a time is seldom round
        gradient = self.field.describe()[1:]  # every model of this design has errors in distances
        parts = ["two unmatched observers", *self.describe_form(), *gradient]
        parts += [self.window.describe(False, units), f"gaps up to {units.length(reach)}"]
        parts += [] if self.rounding is None else [f"rounded to {self.rounding:g}"]
        return ", ".join(parts + ([] if self.line.sides_watched == 2 else ["one side of the line"]))

    def methods(self) -> list[str]:
        left, right = self.window.left, self.inputs.units.length(self.window.right)
        sentences = [
            f"Distances from {left:g} to {right} were analysed.",
            "Two observers searched independently, and their records were not matched.",
            "The likelihood was summed over all possible pairings, allowing for errors in "
            "positions and distances (compare Borchers et al., 2022).",
            *self.pair_methods("The detection functions were logistic"),
        ]
        if same := list(self.line.kinds):
            sentences.append(f"A pair of records had to agree on {listed(same)}.")
        return [*sentences, *self.field_methods(), *self.density_methods()]

    @classmethod
    def placeholders(cls, spec: UnmatchedSpec, covariates: pd.DataFrame) -> pd.DataFrame:
        """A record for each row of `covariates`. All are by one observer, so none pair."""
        same = [spec.same] if isinstance(spec.same, str) else spec.same
        if others := [name for name in covariates if name not in ("size", "species", *same)]:
            raise InputError(
                f"covariates: '{others[0]}' is neither the size nor in `same`. If it describes the "
                "line, give it in `effort` or `sections`."
            )
        has_times = spec.speed is not None or "time" in column_names(spec.columns)
        frame = super().placeholders(spec, covariates).assign(observer=1, side="right")
        return frame.assign(**{"time" if has_times else "position": 0.0})

"""The MMPP design: its options, likelihood, simulator and derived quantities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ...core.design import Predictor, Replicate
from ...core.likelihood import Likelihood, Rows
from ...core.strip import share
from ...data.effort import gather_covariates
from ...data.errors import InputError, choice, mapping, whole_number
from ...data.tracks import Tracks
from ...kernels.linear import gather
from ...ops.tracks import MatrixExponentialChains
from ...parameters.formula import Formula
from ...parameters.vector import Parameters, Values, wanted_columns
from ..tracks.design import TrackDesign
from ..tracks.grid import Grid
from . import availability, simulation
from .likelihood import lay_out
from .protocol import protocol_cautions


class MMPPDesign(TrackDesign):
    """See `MMPP`."""

    name = "mmpp"
    title = "survey of diving animals"

    def __init__(self, arguments: Mapping[str, Any], template: bool = False) -> None:
        modes = ("none", "same", "certain", "estimated")
        self.resightings = choice("resightings", arguments["resightings"], modes)
        self.until = choice("until", arguments["until"], ("abeam", "both_seen"))
        self.states = whole_number("states", arguments["states"], 1, 5)
        super().__init__(arguments, template)
        tags = None if arguments["tags"] is None else self.table("tags")
        self.check_columns(*([] if tags is None else [tags]))
        self.tags = None if tags is None else availability.read_tags(tags)
        sets = None
        if arguments["availability"] is not None:
            if tags is not None or self.states != 2:
                raise InputError(
                    "availability: it needs states=2, and replaces tags. Remove one of them."
                )
            sets = availability.read_sets(self.table("availability"))

        estimated = self.resightings == "estimated"
        given = mapping("formulas", arguments["formulas"], "{'scale': '~ observer'}")
        again = estimated and not any("resighting" in str(text) for text in given.values())
        terms = ["observer"] * self.paired + ["resighting"] * again
        declared = availability.declare(self.states) if sets is None else []
        declared += self.hazard.declare(self.grid.truncation, f"~ {' + '.join(terms) or 1}")
        formulas, frames = self.read_covariates(declared, estimated, ("tag",))
        if estimated and not any("resighting" in formula.wanted for formula in formulas.values()):
            raise InputError(
                "formulas: with resightings='estimated', a formula must say what changes, as in "
                "{'scale': '~ observer + resighting'}. Or use resightings='same'."
            )
        self.availability = availability.Availability(self.states, formulas, sets)
        frames |= self._read_tag_covariates(formulas)
        self.parameters = Parameters(
            declared, formulas, frames, arguments["priors"], self.units, check=not template
        )
        self.finish()
        if self.tags is not None:
            self.observations += [f"tag {label}" for label in self.tags.labels]
            self.counts["tags"], self.counts["gaps between tagged cues"] = (
                len(self.tags.labels),
                len(self.tags.gaps),
            )
        self._check_identified()
        if not template:
            self.cautions += protocol_cautions(self.all_cues, self.resightings, self.until)

    def _read_tag_covariates(self, formulas: Mapping[str, Formula]) -> dict[str, pd.DataFrame]:
        """The chain's formulas learn from the tags as well as from the survey."""
        own = {name: f for name, f in formulas.items() if name in self.availability.names}
        for name, formula in formulas.items():
            fixed = any("tag" in variable.columns for variable in formula.variables.values())
            if "tag" in formula.wanted and (
                fixed or self.tags is None or name not in self.availability.varying
            ):
                raise InputError(
                    f"{formula.where}: tag can only be used as (1 | tag), for availability, when "
                    "`tags` is given. Remove it."
                )
        if self.tags is None:
            return {}
        wanted = wanted_columns([*own.values()])
        self._tag_frame = frame = gather_covariates(
            wanted, [(self.arguments["tags"], self.tags.rows)], None, None
        )
        survey = self.population[[name for name in wanted if name != "tag"]]
        if "tag" in frame:
            survey = survey.assign(tag=frame["tag"].iloc[0])
        return dict.fromkeys(own, pd.concat([frame, survey]))

    def _check_identified(self) -> None:
        parameters = self.parameters
        first_only = self.resightings == "none" or self.until == "both_seen"
        rates = [
            name for name in parameters.blocks if name.startswith("cue_rate") and "_sd" not in name
        ]
        alone = not self.tracks.watch.all(axis=1).any()
        if not (alone and first_only and self.tags is None) or self.is_template:
            return
        if parameters.is_free("level") and any(map(parameters.is_free, rates)):
            self.cautions.append(
                "With one observer and first sightings only, the data identify just the product "
                "level × cue_rate, and the priors decide how it is split. Fix one of the two, or "
                "give tags."
            )
        if parameters.is_free("dive_cycle") or parameters.is_free("surface_fraction"):
            self.notes.append(
                "One observer's first sightings say little about diving, so g0 and "
                "abundance follow "
                "the priors for dive_cycle and surface_fraction. Take those from tags."
            )

    def usable(self, tracks: Tracks) -> np.ndarray:
        known, keep = tracks.known, np.ones(len(tracks.y), dtype=bool)
        if self.until == "both_seen":
            keep = ~(known | ~tracks.watch[tracks.animal]).all(axis=1)
        if self.resightings == "none":
            keep &= (tracks.seen & ~known).any(axis=1)
        if self.resightings == "certain":
            problem = (
                "an observer who had already seen this animal missed this cue, which "
                "resightings='certain' rules out. Use resightings='estimated', or correct the row."
            )
            self.data.refuse(keep & (known & ~tracks.seen).any(axis=1), None, problem, tracks.row)
        return keep

    def _chain_rows(
        self, rows: Rows, frame: pd.DataFrame, resolution: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Positions of the chain's parameters by row and part of the mixture, and the weights."""
        deviations, weights = self.availability.mixture(resolution)
        parts = [self.availability.rows(rows, frame, m, deviations[m]) for m in range(len(weights))]
        return np.stack(parts, axis=1), weights

    def build(
        self, frame: pd.DataFrame, tracks: Tracks, pattern: np.ndarray, grid: Grid, gradient: bool
    ) -> Likelihood:
        rows, survey = Rows(self.parameters), bool(len(pattern))
        sets = (
            4 if self.resightings == "estimated" and survey else 1 if self.observers == ["1"] else 2
        )
        chains, weights = self._chain_rows(rows, frame, grid.resolution)
        order = np.hstack(
            [self.hazard.rows(rows, frame, sets), chains.reshape(len(frame), -1)]
        ).ravel()
        depth, data = lay_out(
            frame, tracks, pattern, grid, self.hazard.kind, self.resightings, self.until
        )
        tags = np.zeros(1, dtype=np.int64)
        if self.tags is not None and survey:
            at = np.column_stack(
                [rows.add(name, self._tag_frame) for name in self.availability.names]
            )
            order, tags = (
                np.concatenate([order, at.ravel()]),
                len(data["duration"]) + self.tags.bounds,
            )
            data["duration"] = np.concatenate([data["duration"], self.tags.gaps])
            data["is_cue"] = np.concatenate(
                [data["is_cue"], np.ones(len(self.tags.gaps), dtype=int)]
            )
            data["constant"] = np.concatenate([data["constant"], np.zeros(len(self.tags.labels))])
        spec = np.array([self.hazard.kind, self.states, sets, len(grid.x), depth, gradient])
        arrays = spec, data.pop("starts"), grid.across, weights, *data.values(), tags
        return Likelihood(MatrixExponentialChains, rows.matrix(order), arrays)

    def strips(self, frame: pd.DataFrame) -> Predictor:
        widths, rows = super().strips(frame), Rows(self.parameters)
        at, weights = self._chain_rows(rows, frame, self.grid.resolution)
        matrix = rows.matrix()

        def strips(theta: np.ndarray) -> Values:
            results = widths(theta)
            if self.paired:
                _, g1, g2 = results["g"]
                results["p_full_independence"] = (
                    (g1 + g2 - g1 * g2) @ self.grid.across / self.grid.truncation
                )
            if self.states == 2:
                eta = gather(theta, *matrix)[at]
                cycle, up = np.exp(eta[..., 0]), expit(eta[..., 1])
                results["surface_time"], results["dive_time"] = (
                    cycle * up @ weights,
                    cycle * (1 - up) @ weights,
                )
            return results

        return strips

    def observe(
        self, theta: np.ndarray, like: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        x, start, watch = self.place(like, rng)
        rows, own = Rows(self.parameters), self.availability
        part = 0 if own.sets is None else rng.choice(len(own.sets[1]), len(like), p=own.sets[1])
        at = own.rows(
            rows, self.population.iloc[like], part, rng.normal(size=(len(like), len(own.varying)))
        )
        speed = self.population["speed"].to_numpy()[like]
        animal, time = simulation.cue_times(
            gather(theta, *rows.matrix())[at], self.states, start / speed, rng
        )
        y = np.maximum(start[animal] - speed[animal] * time, 0)
        eta = self.hazard_parameters(theta, 4 if self.resightings == "estimated" else 2)[
            like[animal]
        ]
        hazards = self.hazard.chance(eta, x[animal, None], y[:, None])
        seen = simulation.sightings(animal, hazards, watch, self.resightings, self.until, rng)
        keep = seen.any(axis=1)
        return self.as_records(animal[keep], x[animal[keep]], y[keep], seen[keep])

    def statistics(self, tracks: Tracks) -> Replicate:
        survey = super().statistics(tracks)
        gaps, own = self._gaps(tracks), self._gaps(self.tracks)
        if len(own):
            survey.arrays["cues"] = np.bincount(tracks.animal)
            survey.statistics |= {
                "cues seen of each animal, mean": survey.arrays["cues"].mean(),
                "cues seen of each animal, variance": survey.arrays["cues"].var(),
                "share of short gaps between cues": share(gaps <= np.quantile(own, 0.4)),
                "share of long gaps between cues": share(gaps >= np.quantile(own, 0.9)),
            }
        return survey

    def _gaps(self, tracks: Tracks) -> np.ndarray:
        """The seconds between an animal's sighted cues."""
        speed = self.population["speed"].to_numpy()[tracks.animal[1:]]
        return (-np.diff(tracks.y) / speed)[np.diff(tracks.animal) == 0]

    def describe(self) -> str:
        states = "1 state" if self.states == 1 else f"{self.states} states"
        return (
            f"{self.describe_search()}, {states}, resightings {self.resightings} until {self.until}"
        )

    def likelihood_terms(self) -> Any:
        tags = None if self.tags is None else self.tags.gaps.tolist()
        return [*super().likelihood_terms(), self.resightings == "none", self.until, tags]

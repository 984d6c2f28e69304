"""The cue-hazard design: its likelihood in both forms, its simulator and its derived quantities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.design import Predictor
from ...core.likelihood import Likelihood, Rows
from ...data.errors import InputError, choice, plural
from ...data.tracks import NO_TRACKS, Tracks
from ...kernels import cues as kernel
from ...kernels.latents import draw_latents
from ...kernels.linear import gather
from ...ops.tracks import CueIntegrals
from ...parameters.vector import Effect, Parameters, Values
from ..tracks.design import TrackDesign
from ..tracks.grid import Grid
from .heterogeneity import Heterogeneity, rule
from .likelihood import lay_out
from .trials import missed_by_tracker, trial_cautions, while_unseen_by_one

MOST_CUES = 50_000_000
_LATENTS = ("cue_rate_z", "level_z")


class CueHazardDesign(TrackDesign):
    """See `CueHazard`."""

    name = "cue_hazard"
    title = "cue-hazard survey"

    def __init__(self, arguments: Mapping[str, Any], template: bool = False) -> None:
        self.unequal = unequal = Heterogeneity.read(arguments["heterogeneity"])
        sampled = choice("latent", arguments["latent"], ("marginal", "sampled")) == "sampled"
        super().__init__(arguments, template)
        self.check_columns()
        kinds = (unequal.rate, unequal.level)
        self._sampled = [sampled and kind not in (kernel.EQUAL, kernel.TWO_POINT) for kind in kinds]
        if sampled and (kernel.TWO_POINT in kinds or not any(kinds)):
            self.notes.append(
                "Only gamma, lognormal and logit-normal effects have latents that NUTS can sample. "
                "Anything else is summed out exactly, as with latent='marginal'."
            )
        truncation = self.grid.truncation
        declared = self.hazard.declare(truncation, "~ observer" if self.paired else "~ 1")
        declared += unequal.declare(truncation)
        formulas, frames = self.read_covariates(declared)
        names = [name for name, on in zip(_LATENTS, self._sampled, strict=True) if on]
        latents = [Effect(name, "animal", self.observations) for name in names]
        self.parameters = Parameters(
            declared,
            formulas,
            frames,
            arguments["priors"],
            self.units,
            latents=latents,
            check=not template,
        )
        self.finish()
        self._cue_parameters = self._cue_rows(self.population)
        if self.paired:
            later = self.tracks.known.any(axis=1)
            trials, missed = int(later.sum()), int(missed_by_tracker(self.all_cues).sum())
            successes = int((self.tracks.seen & ~self.tracks.known)[later].sum())
            self.counts["trials"], self.counts["successful trials"] = trials, successes
            if missed:
                self.notes.append(
                    f"The tracking observer missed {plural(missed, 'cue')} that the other saw. "
                    "Such a cue is no trial, and ends that animal's trials."
                )
            self.cautions += trial_cautions(trials, successes, missed)
        if not self.tracks.watch.all(axis=1).any() and not template:
            self.notes.append(
                "With no double-platform effort, g0 rests on the given cue_rate and on the "
                "forward distances."
            )
            if self.parameters.is_free("cue_constant") and self.parameters.is_free("level"):
                self.cautions.append(
                    "One platform identifies just the product level × cue_constant, and the priors "
                    "decide how it is split. Fix one of the two."
                )

    def usable(self, tracks: Tracks) -> np.ndarray:
        return while_unseen_by_one(tracks) & ~missed_by_tracker(tracks)

    def _rows(self, rows: Rows, frame: pd.DataFrame, unequal: Heterogeneity) -> np.ndarray:
        absent = [-np.inf] * len(frame)
        return np.column_stack(
            [rows.add(name, frame) if name else rows.constant(absent) for name in unequal.names]
        )

    def _cue_rows(self, frame: pd.DataFrame) -> Any:
        """A function from theta to each row's log rate, log cv, log level_sd and cue strength."""
        rows = Rows(self.parameters)
        at, matrix = self._rows(rows, frame, self.unequal), rows.matrix()
        return lambda theta: gather(theta, *matrix)[at]

    def build(
        self,
        frame: pd.DataFrame,
        tracks: Tracks,
        pattern: np.ndarray,
        grid: Grid,
        gradient: bool,
        unequal: Heterogeneity | None = None,
        sampled: Sequence[bool] = (False, False),
    ) -> Likelihood:
        rows, unequal = Rows(self.parameters), unequal or self.unequal
        order = [
            np.hstack([self.hazard.rows(rows, frame, 2), self._rows(rows, frame, unequal)]).ravel()
        ]
        order += [
            rows.latent(name)[self.order] for name, on in zip(_LATENTS, sampled, strict=True) if on
        ]
        nodes, data = lay_out(frame, tracks, pattern, grid, self.hazard.kind)
        spec = np.array(
            [
                self.hazard.kind,
                unequal.strength,
                unequal.rate,
                len(grid.x),
                nodes,
                *sampled,
                gradient,
            ]
        )
        rules = (
            rule(unequal.level, round(14 * grid.resolution)),
            rule(unequal.rate, round(24 * grid.resolution)),
        )
        arrays = spec, data.pop("starts"), grid.across, *rules, *data.values()
        return Likelihood(CueIntegrals, rows.matrix(np.concatenate(order)), arrays)

    @property
    def sampled_likelihood(self) -> Likelihood:
        if not any(self._sampled):
            return self.likelihood
        pattern = self.kind[self.order]
        return self.build(
            self.kinds, self.sorted_tracks, pattern, self.grid, True, sampled=self._sampled
        )

    def strips(self, frame: pd.DataFrame) -> Predictor:
        widths, none = super().strips(frame), np.zeros(0, dtype=int)
        equal = self.build(self.everyone(frame), NO_TRACKS, none, self.grid, False, Heterogeneity())
        return lambda theta: (
            widths(theta) | {"esw_homogeneous": equal.run(theta)[3] @ self.grid.across}
        )

    def cue_hazards(self, frame: pd.DataFrame, x: np.ndarray, y: np.ndarray) -> Predictor:
        given_strong, parameters = super().cue_hazards(frame, x, y), self._cue_rows(frame)

        def hazards(theta: np.ndarray) -> Values:
            strong = self.unequal.chance(parameters(theta)[:, 3], np.hypot(x, y))
            return {name: strong * hazard for name, hazard in given_strong(theta).items()}

        return hazards

    def dims(self) -> tuple[dict[str, tuple[str, ...]], dict[str, Sequence[str]]]:
        dims, coords = super().dims()
        dims |= {"animal_cue_rate": ("animal",), "animal_level_shift": ("animal",)}
        return dims, coords | {"animal": self.observations}

    def derive(self, thetas: np.ndarray, rng: np.random.Generator | None) -> Values:
        results, unequal = super().derive(thetas, rng), self.unequal
        if rng is None or not (unequal.rate or unequal.level):
            return results
        mean, cv, sd = np.exp([self._cue_parameters(theta)[:, :3].T for theta in thetas]).swapaxes(
            0, 1
        )
        z_rate, z_level = (
            thetas[:, self.parameters.slices.get(name, slice(1))] for name in _LATENTS
        )
        spread = np.sqrt(np.log1p(cv**2))
        rate, shift = np.exp(spread * (z_rate - spread / 2)), sd * z_level
        if [bool(unequal.rate), bool(unequal.level)] != self._sampled:
            spec, starts, _, _, _, *arrays = self.likelihood.data
            etas = map(self.likelihood.predictors, thetas)
            drawn = [
                draw_latents(eta, spec, starts, *arrays[:3], unequal.level, rng) for eta in etas
            ]
            rate, shift = np.swapaxes(drawn, 0, 1)[..., np.argsort(self.order)]
        results |= {"animal_cue_rate": mean * rate} if unequal.rate else {}
        return results | ({"animal_level_shift": shift} if unequal.level else {})

    def observe(
        self, theta: np.ndarray, like: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        x, start, watch = self.place(like, rng)
        own = self._cue_parameters(theta)[like]
        rate, shift = self.unequal.draw(np.exp(own[:, 1]), np.exp(own[:, 2]), rng)
        expected = rate * np.exp(own[:, 0]) * start / self.population["speed"].to_numpy()[like]
        if not expected.sum() < MOST_CUES:
            raise InputError(
                "values: they imply too many cues to simulate. cue_rate is per second."
            )
        animal = np.repeat(np.arange(len(like)), rng.poisson(expected))
        y = start[animal] * (1 - (np.sort(animal + rng.uniform(size=len(animal)) / 2) - animal) * 2)
        eta = self.hazard_parameters(theta, 2)[like[animal]]
        eta[..., 0] += shift[animal, None]
        strong = rng.uniform(size=len(y)) < self.unequal.chance(
            own[animal, 3], np.hypot(x[animal], y)
        )
        seen = rng.uniform(size=(len(y), 2)) < self.hazard.chance(eta, x[animal, None], y[:, None])
        seen &= strong[:, None] & watch[animal]
        # Once an observer has found an animal it follows it, and so records every later cue.
        tracks = Tracks(animal, y, seen, animal, x, watch)
        seen = seen | tracks.known
        keep = while_unseen_by_one(tracks) & seen.any(axis=1)
        return self.as_records(animal[keep], x[animal[keep]], y[keep], seen[keep])

    def describe(self) -> str:
        kinds = (self.arguments["heterogeneity"] or {}).items()
        unequal = ", ".join(f"{kind} {name}" for name, kind in kinds) or "no heterogeneity"
        return f"{self.describe_search()}, {unequal}"

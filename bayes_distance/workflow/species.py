"""Results by species: their table, and which of them the model does not reproduce."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..abundance.density.grid import Grid
from ..abundance.density.surface import DENSITY, SIZE
from ..abundance.species import SPECIES, Species
from ..abundance.tables import describe, headline
from ..data.arrays import Floats, Integers
from ..data.errors import InputError
from ..data.summary import Estimates
from ..inference.draws import Draws
from ..survey.interfaces import Replicate
from ..survey.survey import Survey
from .predictions import draws_by_columns, grid_totals


def species_draws(survey: Survey, draws: Draws, grid: Grid | None) -> tuple[str, pd.DataFrame]:
    """The name of the main result, and its draws with a column for each species."""
    if survey.estimator.tally.species is None:
        raise InputError(
            "species: this model does not tell them apart. Put the column 'species' in a formula, "
            "or use abundance(by='species')."
        )
    if grid is None or survey.estimator.tally.modelled_species is None:
        totals = draws_by_columns(survey, draws, [SPECIES])
    else:
        totals = grid_totals(survey, draws, grid, [SPECIES]).draws
    own = totals[headline(totals)][..., :-1]
    table = pd.DataFrame(own.values.reshape(-1, own.shape[-1]), columns=own["level"].values)
    return headline(totals), table


def species_table(survey: Survey, draws: Draws, main: str, totals: pd.DataFrame) -> pd.DataFrame:
    """See `Fit.species_table`. The last two arguments are the results of `species_draws`."""
    tally = survey.estimator.tally
    species, found = tally.species, describe(totals.to_numpy())
    sightings = np.bincount(species.of_row[tally.counted.rows], minlength=len(species))
    columns = {"sightings": sightings[species.named]}
    columns |= {name: found[name] for name in ("median", "lower", "upper")}
    columns["cv"] = found["sd"] / found["mean"]
    columns["own_detection"] = _own_shares(survey, draws, species, sightings)[species.named]
    table = pd.DataFrame(columns, pd.Index(totals.columns, name=SPECIES))
    return Estimates(table.rename_axis(columns=main))


def _own_shares(survey: Survey, draws: Draws, species: Species, sightings: Integers) -> Floats:
    """How much of each label's detection function comes from its own sightings.

    With random intercepts, it is the share of the variance between species that the posterior no
    longer has (compare Gelman and Pardoe, 2006). The first parameter that has them stands for all.
    """
    parameters, posterior = survey.parameters, draws.flat()
    for name, block in parameters.blocks.items():
        if name in (DENSITY, SIZE) or not block.formula or species.name not in block.formula.wanted:
            continue
        for effect in parameters.effects:
            if (effect.parameter, effect.term.label) == (name, species.name):
                effects = posterior[effect.name]
                left = (effects - effects.mean(axis=1, keepdims=True)).var(axis=0)
                shares = np.clip(1 - left / effects.var(axis=1).mean(), 0, 1)
                by_label = pd.Series(shares, effect.levels).reindex(species.labels, fill_value=0)
                return by_label.to_numpy() * (sightings > 0)
        return (sightings > 0).astype(float)
    return sightings / sightings.sum()


# One statistic for all species, so that many of them raise no more false alarms than few.

WORST = "misfit of the worst species (standard deviations)"
_FEWEST_SIGHTINGS = 10  # for a species' mean to be about normal


def _by_species(survey: Survey, replicate: Replicate) -> dict[str, Floats]:
    """Statistics by label, on scales where their spread is about even."""
    tally, found = survey.estimator.tally, {}
    if tally.modelled_species and (counts := replicate.by_species) is not None:
        found["sightings"] = np.sqrt(counts.sum(axis=0) + 1)
        found["transects with sightings"] = np.sqrt((counts > 0).sum(axis=0) + 1)
        found["sightings that share a transect"] = np.log1p(np.sqrt((counts * (counts - 1)).sum(0)))
    label = tally.species.of_row[tally.rows]
    for name, column in replicate.sightings.items() if tally.are_matched else ():
        if len(column) == len(label) and column.dtype.kind in "fiub":
            is_known = ~np.isnan(column)
            sums, count = (
                np.bincount(label, w, len(tally.species)) for w in (np.nan_to_num(column), is_known)
            )
            found[f"mean {name}"] = sums / np.maximum(count, 1) * (count >= _FEWEST_SIGHTINGS)
    return found


def species_misfits(
    survey: Survey, observed: Replicate, replicates: Sequence[Replicate]
) -> tuple[pd.DataFrame, Floats]:
    """The survey's standard scores by (label, statistic), and each replicate's largest."""
    of_survey = pd.DataFrame(_by_species(survey, observed), survey.estimator.tally.species.labels)
    again = [
        [each[name] for name in of_survey] for each in (_by_species(survey, r) for r in replicates)
    ]
    # The survey is scored with the replicates, so that it is one of them if the model is right.
    values = np.array([of_survey.T.to_numpy(), *again])
    scores = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9)
    largest = abs(scores[1:]).max(axis=(1, 2))
    return pd.DataFrame(scores[0].T, of_survey.index, of_survey.columns), largest


def misfit_finding(scores: pd.DataFrame, limit: float) -> str:
    """The species whose `scores` reach the `limit`, worst first."""
    worst = scores.abs().max(axis=1).sort_values(ascending=False)
    parts = []
    for label in worst.index[worst >= min(limit, worst.max())]:
        name = scores.loc[label].abs().idxmax()
        parts.append(f"{label} ({name} too {'high' if scores.loc[label, name] > 0 else 'low'})")
    return (
        f"The model does not reproduce these species: {', '.join(parts)}. Let species differ in "
        "more of the formulas, or fit these ones apart."
    )

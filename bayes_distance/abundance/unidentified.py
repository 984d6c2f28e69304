"""Totals by species, with unidentified groups shared out where no density model can do that.

Each label's total is spread over the blocks, which are strata on one occasion, as a Bayesian
bootstrap of the transects spreads its sightings. The shares in a block thus have sampling error,
and the species' totals still add up to those of the labels.
"""

import numpy as np
from scipy import sparse

from ..data.arrays import Floats
from ..parameters.vector import Values
from ..survey.interfaces import Estimator

_DRAWS_AT_ONCE = 100


def totals_by(
    estimator: Estimator, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
) -> tuple[list[str], Values]:
    """`Estimator.totals_by`, in which no level is of unidentified groups."""
    names, totals = estimator.totals_by(by, thetas, posterior, rng)
    tally, species = estimator.tally, estimator.tally.species
    if not any(map(tally.is_species, by)) or not species.unidentified or species.are_modelled:
        return names, totals
    counted, levels = tally.counted, {level.name: level for level in tally.levels(by)}
    block, label = tally.blocks[counted.transect], species.of_row[counted.rows]
    transects, unit = np.unique(counted.transect, return_inverse=True)
    unit = unit if len(transects) > 1 else np.arange(len(unit))
    weight, shape = (
        estimator.stands_for(thetas) * tally.expansion(),
        (block.max() + 1, len(species)),
    )

    def spread(draws: Floats, weight: Floats) -> Floats:
        """Σ weight by (draw, block, label), with each unit's sightings reweighted by `draws`."""
        cell = np.ravel_multi_index((block, label), shape)
        summing = sparse.csr_array((weight, (unit, cell)), (draws.shape[1], np.prod(shape)))
        return (draws @ summing).reshape(-1, *shape)

    together: dict[tuple[str, ...], list[int]] = {}  # the positions that differ only in species
    for k, name in enumerate(names):
        together.setdefault(levels[name].rest, []).append(k)
    for first in range(0, len(thetas), _DRAWS_AT_ONCE):
        at = slice(first, first + _DRAWS_AT_ONCE)
        draws = rng.standard_exponential((len(thetas[at]), unit.max() + 1))
        for quantity, values in totals.items():
            each = weight if quantity.startswith("group_") else weight * counted.sizes
            whole_survey = spread(draws, each).sum(axis=1, keepdims=True)
            for own in together.values():
                labels = [levels[names[k]].species for k in own]
                is_in = np.any([levels[names[k]].sightings for k in own], axis=0)
                of_labels = np.zeros((len(draws), 1, len(species)))
                of_labels[:, 0, labels] = values[at, own]
                share = spread(draws, each * is_in)
                is_seen = share.any(axis=1, keepdims=True)
                share = np.where(is_seen, share, 1.0)
                in_blocks = of_labels * share / share.sum(axis=1, keepdims=True)
                # A block with no named group takes the whole survey's shares.
                named = in_blocks * is_seen + 1e-100 * whole_survey
                values[at, own] = species.shared_out(in_blocks, named).sum(axis=1)[:, labels]
    kept = [k for k, name in enumerate(names) if levels[name].species in species.named]
    return [names[k] for k in kept], {name: each[:, kept] for name, each in totals.items()}

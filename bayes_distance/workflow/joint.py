"""What a joint fit says of each of its surveys, and whether they agree."""

import itertools
from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np
import pandas as pd

from ..abundance.density.grid import (
    HasSurveyed,
    Surveyed,
    coordinate_names,
    nearest,
    surveyed_covariates,
)
from ..abundance.density.surface import DENSITY
from ..data.arrays import Flags, Floats
from ..data.errors import InputError
from ..inference.draws import TOTAL, Draws
from ..inference.posterior import Sampled, complete
from ..inference.variables import free_variables
from ..survey.interfaces import Replicate
from ..survey.survey import Member, Survey
from .checks import Check, Statistic, check, checked_draws, compare_statistics

_NEAR = 2  # times the usual spacing of two surveys' transects, within which they overlap
_FEWEST_SIGHTINGS = 10  # of both together, for a comparison to say anything


def member_draws(survey: Survey, draws: Draws, member: Member) -> Draws:
    """A member's own posterior, at the joint draws."""
    thetas, parameters = draws.thetas(survey.parameters), member.survey.parameters
    own = member.own_draws(draws.flat(), thetas)
    own_thetas = member.thetas(thetas)
    values = parameters.values_of_theta(own_thetas)
    sampled = Sampled(
        chains=draws.posterior.sizes["chain"],
        values=values,
        fixed={},
        free=free_variables(parameters, parameters.raw_of_theta(own_thetas)),
        log_prior={},
        stats=draws.idata["sample_stats"].to_dataset().drop_vars(TOTAL, errors="ignore"),
        settings=draws.record.settings,
        origin="foreign",
        multipliers={name: own[name] for name in member.multipliers},
        totals={name: own[name] for name in own if "density" in name or "abundance" in name}
        | values,
        notes=["These are the draws of a joint model, whose priors hold for what is shared."],
    )
    return complete(member.survey, sampled, int(draws.record.settings.get("seed", 0)), None)


def check_surveys(
    survey: Survey,
    draws: Draws,
    of_members: Mapping[str, Draws],
    count: int,
    rng: np.random.Generator,
    statistics: object = None,
) -> Check:
    """That of one survey, or else each member's own and one of each pair that overlap."""
    if not survey.members:
        return check(survey, draws, count, rng, statistics)
    if statistics is not None:
        raise InputError("statistics: they are of one survey. Use fit['ship'].check(...).")
    tables, replicates = [], []
    findings: list[str] = []
    for member in survey.members.values():
        own = check(member.survey, of_members[member.name], count, rng)
        tables.append(own.table.rename(index=member.says))
        replicates.append(own.replicates.rename(columns=member.says))
        findings += map(member.says, own.findings)
    if isinstance(survey.estimator, HasSurveyed):
        ratios = _agreement(survey, checked_draws(survey, draws, count)[0], rng)
        if ratios:
            own = compare_statistics(ratios, count, "posterior")
            tables, replicates = [*tables, own.table], [*replicates, own.replicates]
            findings += own.findings[: len(own.flagged)]
        findings.append(_verdict(own) if ratios else _APART)
    table = pd.concat(tables)
    return Check(table, findings, [*table.index[table["flagged"]]], pd.concat(replicates, axis=1))


def _verdict(agreement: Check) -> str:
    if agreement.flagged:
        return _DISAGREE
    # Detection functions bend to explain part of a disagreement, so a larger one can be missed.
    missed = (agreement.table["upper"] / agreement.table["lower"]).max()
    return (
        "Where the surveys overlap, no disagreement on density was found. The check could miss one "
        f"of a factor of about {missed:.2g}, so compare each survey's own fit too."
    )


_DISAGREE = (
    "Where the surveys overlap, they disagree on density, so one of them misses more animals than "
    "its model allows. Look again at their multipliers and g(0), or give one a wider prior."
)
_APART = (
    "The surveys do not overlap enough to be compared, or lack the coordinates to show that they "
    "do. A wrong multiplier or g(0) could pass for a real difference in density."
)


def _agreement(survey: Survey, thetas: Floats, rng: np.random.Generator) -> dict[str, Statistic]:
    """The ratio of two surveys' counts where they overlap.

    The replicates draw multipliers from their priors, since the posterior has already moved them
    to explain any disagreement.
    """
    thetas, priors = thetas.copy(), survey.parameters.priors
    for at in {at for each in survey.members.values() for at in each.multipliers.values()}:
        if at in priors:
            thetas[:, at] = np.log(priors[at].quantile(rng.uniform(size=len(thetas))))
    statistics = {}
    for pair in itertools.combinations(survey.members.values(), 2):
        overlap = list(zip(pair, _overlap(survey, *pair), strict=True))
        first, second = (_count(each.survey.observed(), own) for each, own in overlap)
        if first + second >= _FEWEST_SIGHTINGS:
            again = [
                [_count(each.survey.replicate(each.theta(theta), rng), own) for theta in thetas]
                for each, own in overlap
            ]
            name = f"sightings of {pair[0].name} over those of {pair[1].name}, where they overlap"
            ratios = (np.array(again[0]) + 0.5) / (np.array(again[1]) + 0.5)
            statistics[name] = Statistic((first + 0.5) / (second + 0.5), ratios)
    return statistics


def _count(replicate: Replicate | None, transects: Flags) -> float:
    if replicate is None or replicate.by_species is None:
        return np.nan
    return float(replicate.by_species[transects].sum())


def _overlap(survey: Survey, *pair: Member) -> Iterator[Flags]:
    """For each, its transects that are near the other's on the same occasion.

    With no coordinates, they are those whose stratum and covariates the other has too.
    """
    pieces = [cast(HasSurveyed, each.survey.estimator).surveyed() for each in pair]
    places: list[Floats] = []
    for names in coordinate_names(survey.parameters.blocks[DENSITY].formula):
        found = [each.places(names) for each in pieces]
        if not places and all(each is not None for each in found):
            places = cast(list[Floats], found)
    blocks = [
        _blocks(own, each.survey, bool(places)) for own, each in zip(pieces, pair, strict=True)
    ]
    for own, other in ((0, 1), (1, 0)):
        is_near = np.isin(blocks[own], blocks[other])
        for block in set(blocks[own][is_near]) if places else ():
            here, there = blocks[own] == block, places[other][blocks[other] == block]
            spacing = max(_spacing(places[own][here]), _spacing(there))
            is_near[here] = nearest(there, places[own][here])[0] <= _NEAR * spacing
        yield np.bincount(pieces[own].transect, is_near, len(pieces[own].effort)) > 0


def _blocks(pieces: Surveyed, survey: Survey, has_places: bool) -> np.ndarray:
    effort, times = pieces.effort, pieces.effort.occasions.columns
    columns = [times[name][pieces.transect] for name in sorted(times)]
    if not has_places:
        columns.append(np.array(effort.strata)[effort.stratum[pieces.transect]])
        columns += [values.to_numpy() for _, values in surveyed_covariates(survey).items()]
    return np.array([str([str(each[k]) for each in columns]) for k in range(len(pieces.transect))])


def _spacing(places: Floats) -> float:
    distinct = np.unique(places, axis=0)
    return float(np.median(nearest(distinct, distinct, 2)[0][:, 1])) if len(distinct) > 1 else 0.0

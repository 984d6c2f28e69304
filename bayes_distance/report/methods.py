"""A paragraph of methods for a paper. It says only what the fit's own settings show."""

import pandas as pd

from ..abundance.density.places import HasSurveyed
from ..abundance.density.terms import DENSITY, DISPERSION
from ..abundance.survey_table import HasUnmatchedRecords
from ..data.errors import plural
from ..data.formatting import number
from ..inference.diagnostics import Diagnostics
from ..inference.draws import Draws
from ..survey.survey import Survey
from .designs import detection_sentences, listed, named

_BY_STRATUM = "stratum_effect"


def methods(
    survey: Survey,
    draws: Draws,
    by_stratum: pd.DataFrame,
    diagnostics: Diagnostics,
    *,
    has_grid: bool,
    is_checked: bool,
) -> str:
    """`by_stratum` is the survey table."""
    sentences = [
        *_data(survey, by_stratum),
        *detection_sentences(survey),
        *_formulas(survey),
        *_abundance(survey, has_grid),
        *_computation(survey, draws, diagnostics),
    ]
    if is_checked:
        sentences.append("Fit was assessed by posterior predictive checks (Gelman et al., 1996).")
    if survey.parameters.blocks:
        sentences.append(
            "Prior sensitivity was assessed by power-scaling (Kallioinen et al., 2024)."
        )
    sentences.append("Estimates are posterior medians with 95% equal-tailed credible intervals.")
    return " ".join(sentences)


def _data(survey: Survey, by_stratum: pd.DataFrame) -> list[str]:
    total, effort = by_stratum.iloc[-1], survey.effort
    noun = "detection" if isinstance(survey.estimator, HasUnmatchedRecords) else "sighting"
    text = f"The estimate rests on {plural(int(total['sightings']), noun)}"
    if effort is not None:
        lines, searched = int(total["transects"]), number(total["effort"])
        if survey.fieldwork.on_points:
            text += f" from {searched} visits to {plural(lines, 'point')}"
        else:
            unit = by_stratum.attrs["effort_unit"]
            text += f" from {searched} {unit} of effort on {plural(lines, 'transect')}"
        if len(effort.strata) > 1:
            text += f" in {len(effort.strata)} strata"
        if len(effort.occasions.labels) > 1:
            text += f", over {len(effort.occasions.labels)} occasions"
    sentences = [f"{text}."]
    for distances in survey.predictions.distributions().values():
        lower, upper = distances.grid[0], survey.inputs.units.length(distances.grid[-1])
        kind = distances.label
        if kind == "forward distances" and survey.spec.arguments().get("radial_limit") is not None:
            kind = "radial distances"
        bins = "" if distances.edges is None else f", in {len(distances.edges) - 1} bins"
        sentences.append(f"{kind.capitalize()} from {lower:g} to {upper} were analysed{bins}.")
    return sentences


def _formulas(survey: Survey) -> list[str]:
    formulas = [
        f"{name} {block.formula.text} ({block.parameter.link} link)"
        for name, block in survey.parameters.blocks.items()
        if block.formula
        and block.formula.wanted
        and not block.parameter.entries
        and name != _BY_STRATUM
    ]
    if not formulas:
        return []
    return [f"The {'formulas were' if len(formulas) > 1 else 'formula was'} {listed(formulas)}."]


def _abundance(survey: Survey, has_grid: bool) -> list[str]:
    arguments = survey.spec.arguments()
    if isinstance(survey.estimator, HasSurveyed):
        sentences = _modelled_density(survey, has_grid)
    elif survey.effort is None:
        sentences = [
            "Abundance in the covered area was found by weighting each sighting by the inverse of "
            "its detection probability, allowing for the random number of groups that were missed."
        ]
    else:
        estimator = arguments.get("encounter_variance") or "R2"
        sentences = [
            "Density was found by a Horvitz-Thompson-like estimator at each posterior draw.",
            f"The variance of the encounter rate between transects was added, by estimator "
            f"{estimator} (Fewster et al., 2009).",
        ]
        if (survey.effort.lines_by_stratum() == 1).any():
            sentences.append("Counts were taken to be Poisson in any stratum with one transect.")
    if (factor := arguments.get("overdispersion")) is not None:
        size = "estimated from the variation between transects"
        size = size if factor == "estimate" else f"of {factor}"
        sentences.append(
            "Sightings on one transect were not taken to be independent, so the likelihood of "
            f"detection was scaled by an overdispersion factor {size}."
        )
    if arguments["strata"] == "replicates":
        sentences.append("The strata were repeat surveys, and were averaged by their effort.")
    if arguments.get("sampled_fraction", 1) != 1:
        sentences.append("The covered area allowed for the fraction that was searched.")
    if multipliers := [named(name) for name in arguments.get("multipliers") or {}]:
        noun = "multipliers" if len(multipliers) > 1 else "a multiplier"
        are_fixed = [isinstance(prior, float) for prior in survey.estimator.multipliers.values()]
        error = "taken as known" if all(are_fixed) else "whose uncertainty was included"
        if any(are_fixed) and not all(are_fixed):
            error += " where a prior was given"
        sentences.append(f"Estimates were divided by {noun} for {listed(multipliers)}, {error}.")
    return sentences


def _modelled_density(survey: Survey, has_grid: bool) -> list[str]:
    blocks = survey.parameters.blocks
    sentences = ["The density of groups was a parameter of the likelihood."]
    if survey.has_counts:
        family = "negative binomial" if DISPERSION in blocks else "Poisson"
        sentences = [
            f"The counts on the transects were {family}, and were modelled jointly with detection "
            "(compare Hedley and Buckland, 2004)."
        ]
    if _BY_STRATUM in blocks:
        sentences.append("Each stratum had its own density, about the region's mean.")
    if "group_size" in blocks:
        sentences.append("Mean group size was modelled too.")
    formula = blocks[DENSITY].formula
    if has_grid:
        sentences.append("Abundance was the sum of the predictions over a grid of cells.")
    elif formula is not None and formula.wanted:
        sentences.append("A stratum's density was the fitted mean over its transects.")
    return sentences


def _computation(survey: Survey, draws: Draws, diagnostics: Diagnostics) -> list[str]:
    record, sizes = draws.record, draws.posterior.sizes
    software = f"the Python package bayes_distance {record.versions['bayes_distance']}"
    if not survey.parameters.blocks:
        return [f"The analysis used {software}."]
    chains = f"{plural(sizes['chain'], 'chain')} of {sizes['draw']:,} draws"
    sentences = [
        f"The model was fitted with {software}, by the No-U-Turn sampler (Hoffman and Gelman, "
        f"2014), with {chains}."
    ]
    if record.origin == "foreign":
        sentences = [
            f"The survey was part of the analyst's own model, whose {chains} were summarised with "
            f"{software}. [Describe that model and its sampler here.]"
        ]
    elif record.origin == "changed":
        sentences.append("The PyMC model was changed before fitting. [Describe the changes here.]")
    r_hat = f"the largest R-hat was {diagnostics.r_hat:.3f} and " if sizes["chain"] > 1 else ""
    verdict = "did not converge" if diagnostics.problems else "converged"
    sentences.append(
        f"The sampler {verdict}: {r_hat}the smallest effective sample size was "
        f"{diagnostics.ess:,.0f} (Vehtari et al., 2021)."
    )
    return sentences

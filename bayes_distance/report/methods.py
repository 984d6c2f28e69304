"""The methods of a fit in words, and the works that they cite."""

import re
from importlib import resources

from ..abundance.density.grid import HasSurveyed
from ..abundance.density.surface import DENSITY
from ..abundance.tables import survey_table
from ..data.errors import plural
from ..data.summary import listed, named, number
from ..inference.draws import Diagnostics, Draws
from ..survey.survey import Survey


def cited_in(text: str) -> list[str]:
    """The works in `references.md` that `text` names, as in 'Hedley and Buckland, 2004'."""
    listing = resources.files(__package__).joinpath("references.md").read_text(encoding="utf-8")
    works = re.findall(r"^- ((\w+).*?\((\d{4})\).*)$", listing, re.MULTILINE)
    return [
        work
        for work, author, year in works
        if re.search(rf"{author}( et al\.| and \w+)?, {year}", text)
    ]


# A paragraph of methods for a paper. It says only what the fit's own settings show.

_BY_STRATUM = "stratum_effect"


def methods(
    survey: Survey,
    draws: Draws,
    diagnostics: Diagnostics,
    *,
    has_grid: bool,
    is_checked: bool,
) -> str:
    """A paragraph, which describes each survey of a joint model in turn."""
    if survey.members:
        sentences = [*survey.methods(), *_formulas(survey), *_of_members(survey, has_grid)]
    else:
        sentences = [*_data(survey), *survey.methods(), *_formulas(survey)]
        sentences += _abundance(survey, has_grid)
    sentences += _computation(survey, draws, diagnostics)
    if is_checked:
        sentences.append("Fit was assessed by posterior predictive checks (Gelman et al., 1996).")
    if survey.parameters.blocks:
        sentences.append(
            "Prior sensitivity was assessed by power-scaling (Kallioinen et al., 2024)."
        )
    sentences.append("Estimates are posterior medians with 95% equal-tailed credible intervals.")
    return " ".join(sentences)


def _of_members(joint: Survey, has_grid: bool) -> list[str]:
    """What holds for all of the surveys is said once, after what is particular to each."""
    data = {name: _data(each.survey) for name, each in joint.members.items()}
    models = [
        [*m.survey.methods(), *_abundance(m.survey, has_grid)] for m in joint.members.values()
    ]
    common = [sentence for sentence in models[0] if all(sentence in own for own in models)]
    sentences = []
    for name, own in zip(data, models, strict=True):
        sentences += [f"The survey '{name}' was analysed as follows.", *data[name]]
        sentences += [sentence for sentence in own if sentence not in common]
    return [*sentences, "The following holds for every survey.", *common] if common else sentences


def _data(survey: Survey) -> list[str]:
    by_stratum = survey_table(survey)
    total, effort = by_stratum.iloc[-1], survey.effort
    noun = "detection" if not survey.estimator.tally.are_matched else "sighting"
    text = f"The estimate rests on {plural(int(total['sightings']), noun)}"
    if effort is not None:
        lines, searched = int(total["transects"]), number(total["effort"])
        if survey.fieldwork.on_points:
            how = "visits to" if by_stratum.attrs["effort_unit"] == "visits" else "snapshots at"
            text += f" from {searched} {how} {plural(lines, 'point')}"
        else:
            unit = by_stratum.attrs["effort_unit"]
            text += f" from {searched} {unit} of effort on {plural(lines, 'transect')}"
        if len(effort.strata) > 1:
            text += f" in {len(effort.strata)} strata"
        if len(effort.occasions.labels) > 1:
            text += f", over {len(effort.occasions.labels)} occasions"
    sentences = [f"{text}."]
    for distances in survey.design.distributions().values():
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
    if survey.spec.strata == "replicates":
        sentences.append("The strata were repeat surveys, and were averaged by their effort.")
    if arguments.get("sampled_fraction", 1) != 1:
        sentences.append("The covered area allowed for the fraction that was searched.")
    if multipliers := [f"'{named(name)}'" for name in arguments.get("multipliers") or {}]:
        noun = "the multipliers" if len(multipliers) > 1 else "the multiplier"
        are_fixed = [
            isinstance(prior, float) for prior in survey.estimator.tally.multipliers.priors.values()
        ]
        error = "taken as known" if all(are_fixed) else "whose uncertainty was included"
        if any(are_fixed) and not all(are_fixed):
            error += " where a prior was given"
        sentences.append(f"Estimates were divided by {noun} {listed(multipliers)}, {error}.")
    return sentences


def _modelled_density(survey: Survey, has_grid: bool) -> list[str]:
    formula = survey.parameters.blocks[DENSITY].formula
    if has_grid:
        return ["Abundance was the sum of the predictions over a grid of cells."]
    if formula is not None and formula.wanted:
        return ["A stratum's density was the fitted mean over its transects."]
    return []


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


def title_of(survey: Survey) -> str:
    """A name for the survey that follows "a"."""
    title = survey.design.full_title()
    additions = ["a density model"] if survey.has_counts else []
    if multipliers := survey.spec.arguments().get("multipliers"):
        additions.append("multipliers" if len(multipliers) > 1 else "a multiplier")
    return f"{title}, with {listed(additions)}" if additions else title

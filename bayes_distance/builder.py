"""The one place where a design, its terms and any accelerator are joined into a `Survey`."""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from .abundance.density.likelihood import with_unsighted
from .accelerators import accelerated
from .backend.waiting import NOTICE
from .data.errors import InputError, suggest
from .parameters.blocks import Parameter
from .parameters.vector import Parameters, parse_formulas
from .survey.design import Design, Formulas, Frames
from .survey.spec import Spec, review_tables
from .survey.survey import Survey, Term
from .terms import TERMS

type DesignClass = type[Design[Any]]


def terms_for(design: DesignClass) -> list[type[Term]]:
    """The terms that a design can have."""
    return [term for term in TERMS if design.takes_terms and issubclass(design, term.suits)]


def signature_of(design: DesignClass) -> inspect.Signature:
    """That of its constructor: the design's own arguments, and then its terms'."""
    make, spec = inspect.Parameter, design.spec_class
    arguments = {}
    for each in spec.own_fields():
        default = make.empty if each.default is dataclasses.MISSING else each.default
        arguments[each.name] = make(each.name, make.KEYWORD_ONLY, default=default)
    for name in (name for term in terms_for(design) for name in term.arguments):
        arguments[name] = make(name, make.KEYWORD_ONLY, default=None)
    first = [
        arguments.pop(name).replace(kind=make.POSITIONAL_OR_KEYWORD) for name in spec.POSITIONAL
    ]
    return inspect.Signature([*first, *arguments.values()])


def refuse_unknown(design: DesignClass, names: Iterable[str], where: str) -> None:
    """Refuse an argument that the design does not have, with the reason if it is a term's."""
    known = signature_of(design).parameters
    for name in (name for name in names if name not in known):
        reasons = (term.otherwise for term in TERMS if name in term.arguments)
        why = next(reasons, suggest(name, known))
        raise InputError(f"{where}: '{name}' is not an argument of {design.label}. {why}")


def specify(design: DesignClass, arguments: Mapping[str, Any], where: str) -> Spec:
    """The specification that has these arguments, and defaults for the rest."""
    refuse_unknown(design, arguments, where)
    own, terms = dict(arguments), terms_for(design)
    of_terms = {name: own.pop(name, None) for term in terms for name in term.arguments}
    tables = tuple(name for term in terms for name in term.tables)
    return design.spec_class(**own, of_terms=of_terms, tables_of_terms=tables)


def build_survey(
    kind: DesignClass,
    spec: Spec,
    priors: Mapping[str, Any] | None = None,
    *,
    placeholders: bool = False,
    learn_from: Frames | None = None,
) -> Survey:
    """`priors` are those in force when a fit was saved. `placeholders` are read but not judged.

    A formula that other surveys share has all of their covariates to `learn_from`.
    """
    NOTICE.working_on(f"the {kind.label} likelihood")
    design, terms = _read(kind, spec, placeholders)
    _give_parameters(design, terms, learn_from)
    if not placeholders:
        design.judge()
        for term in terms:
            term.judge()

    labels = design.labels()
    observations = [*labels.observations, *(label for term in terms for label in term.labels())]
    survey = Survey(
        design=design,
        terms=terms,
        rebuild=partial(build_survey, kind),
        spec=design.spec,
        inputs=design.inputs,
        effort=design.effort,
        data_summary=design.summary,
        fieldwork=design.fieldwork(),
        description=design.description(),
        labels=dataclasses.replace(labels, observations=observations),
        parameters=design.parameters,
        likelihood=design.likelihood(),
        latents=design.given_latents(),
        estimator=design.estimator(),
        simulator=design.simulator(),
        has_counts=bool(design.members) and spec.models_counts,
    )
    for term in terms:
        survey = term.extend(survey)

    if not placeholders and not design.members:
        _judge_tables_and_formulas(survey)
    if priors is not None:
        survey.parameters.restore(priors)
    return survey


def _read(kind: DesignClass, spec: Spec, placeholders: bool) -> tuple[Design[Any], list[Term]]:
    design = accelerated(kind)(spec.with_tables_read(), placeholders)
    return design, list(filter(None, (term.of(design) for term in terms_for(kind))))


def covariates_of(kind: DesignClass, spec: Spec) -> Frames:
    """What each formula of a survey would learn from."""
    return _read_formulas(*_read(kind, spec, False))[2]


def _read_formulas(
    design: Design[Any], terms: Sequence[Term]
) -> tuple[list[Parameter], Formulas, Frames]:
    own = design.declare()
    declared = [*own, *(parameter for term in terms for parameter in term.declare())]
    formulas = parse_formulas(declared, design.spec.formulas)
    names = {parameter.name for parameter in own}
    design.wanted_by_terms = {k: v for term in terms for k, v in term.wanted(formulas).items()}
    frames = design.read_covariates({k: formula for k, formula in formulas.items() if k in names})
    for term in terms:
        for name, frame in term.read(formulas).items():
            # A formula learns its levels and scales from every table that it applies to.
            if name not in frames:
                frames[name] = frame
            elif len(frame.columns):
                frames[name] = with_unsighted(frames[name][list(frame)], frame)
    return declared, formulas, frames


def _give_parameters(design: Design[Any], terms: Sequence[Term], learn_from: Frames | None) -> None:
    """Parse the formulas, have their covariates read, and bind the two."""
    declared, formulas, frames = _read_formulas(design, terms)
    for table in (table for table in design.inputs.others.values() if not len(table)):
        raise InputError(f"{table.name}: the table has no rows. Give at least one, or remove it.")
    design.added = list(filter(None, (term.of_sightings() for term in terms)))
    design.further = [term.graph for term in terms if term.labels()]
    design.bind(
        partial(
            Parameters,
            declared,
            formulas,
            frames,
            units=design.inputs.units,
            reach=design.reach,
            latents=design.latents,
            check=not design.inputs.placeholders,
            learn_from=learn_from,
        )
    )


def _judge_tables_and_formulas(survey: Survey) -> None:
    summary = survey.data_summary
    review_tables(survey.spec, survey.inputs, survey.fieldwork, summary)
    for block in survey.parameters.blocks.values():
        if block.formula is not None:
            summary.notes += block.formula.notes()
            summary.warnings += block.formula.warnings()

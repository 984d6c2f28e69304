"""The design of a joint model. It reads its members, and lays out their parameters as one theta."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Self, cast

import numpy as np
import pandas as pd

from ..abundance.density.surface import DENSITY, SIZE
from ..abundance.joint import OneSurface, SideBySide
from ..abundance.species import SPECIES
from ..backend.waiting import NOTICE
from ..builder import DesignClass, build_survey, specify
from ..data.arrays import Flags, Floats
from ..data.columns import fold
from ..data.errors import InputError, choice, mapping
from ..data.fieldwork import Fieldwork
from ..data.summary import DataSummary, listed
from ..data.table import Source
from ..designs.cue_hazard.design import CueHazardDesign
from ..designs.lce.design import LCEDesign
from ..designs.mmpp.design import MMPPDesign
from ..designs.mrds.design import MRDSDesign
from ..designs.multi_observer.design import MultiObserverDesign
from ..designs.unmatched.design import UnmatchedDesign
from ..inference.variables import axes_of
from ..parameters.blocks import Block, Parameter
from ..parameters.predictors import Predictors
from ..parameters.vector import Effect, Parameters, Values
from ..survey.design import Design, Formulas, Frames
from ..survey.interfaces import Estimator, Labels, Remarks, Simulator
from ..survey.joint import (
    JointLikelihood,
    JointRestriction,
    JointSimulator,
    MemberCurve,
    renamed_block,
    renamed_effect,
)
from ..survey.likelihood import Likelihood
from ..survey.spec import Spec
from ..survey.survey import SEPARATOR, Member, Survey
from .region import region_arguments, unit_area
from .sharing import (
    SURFACE,
    build_together,
    donor_of,
    owner_of,
    repeated_tables,
    with_joint_arguments,
    within,
)

_DESIGNS = MRDSDesign, MultiObserverDesign, UnmatchedDesign, LCEDesign, MMPPDesign, CueHazardDesign
DESIGNS: dict[str, DesignClass] = {design.name: design for design in _DESIGNS}


@dataclass(frozen=True, kw_only=True, eq=False)
class JointSpec(Spec):
    """Each of the `surveys` is the name of its `design`, followed by that one's arguments."""

    POSITIONAL = "surveys", "formulas", "priors", "shared"
    TABLES = ()

    surveys: Mapping[str, Mapping[str, Any]]
    shared: Sequence[str] = ()
    data: Source = ""

    @classmethod
    def own_fields(cls) -> list[dataclasses.Field[Any]]:
        return [each for each in dataclasses.fields(cls) if each.name in cls.POSITIONAL]

    def specs(self) -> dict[str, tuple[DesignClass, Spec]]:
        """The design and the specification of each survey."""
        surveys, found = mapping("surveys", self.surveys, "{'ship': model, 'plane': other}"), {}
        if len(surveys) < 2 or not all(name.isidentifier() for name in surveys):
            raise InputError(
                "surveys: give two or more, each under a one-word name, as in "
                "{'ship': model, 'plane': other}."
            )
        for name, given in surveys.items():
            arguments = mapping(f"surveys['{name}']", given, "a model such as bd.MRDS(...)")
            with within(name):
                design = DESIGNS[choice("design", arguments.pop("design", None), DESIGNS)]
                if "data" not in arguments:
                    raise InputError("the key 'data' is missing. Add data = \"file.csv\".")
                found[name] = design, specify(design, arguments, design.label)
        return found

    def with_tables_read(self) -> Self:
        surveys = {}
        for name, (design, spec) in self.specs().items():
            with within(name):
                surveys[name] = {"design": design.name} | spec.with_tables_read().arguments()
        return self.changed(surveys=surveys)

    def has_prior(self, name: str) -> bool:
        survey, _, own = name.rpartition(SEPARATOR)
        specs = [spec for k, (_, spec) in self.specs().items() if k == survey or not survey]
        is_given = own.startswith("multiplier_") or any(spec.has_prior(own) for spec in specs)
        return is_given or super().has_prior(name)


class JointDesign(Design[JointSpec]):
    """The totals are those of the `pooled` region survey: see `abundance/joint.py`."""

    name, label, title = "joint", "Joint", "joint analysis of several surveys"
    spec_class = JointSpec
    takes_terms = False

    def __init__(self, spec: JointSpec, placeholders: bool) -> None:
        self.spec, self.summary = spec, DataSummary()
        self.read()

    def read(self) -> None:
        formulas = mapping("formulas", self.spec.formulas, f"{{'{DENSITY}': '~ depth'}}")
        priors = mapping("priors", self.spec.priors, "{'ship::key_scale': bd.Prior(...)}")
        for name in formulas:
            choice("formulas", name, (DENSITY, SIZE))
        if formulas and DENSITY not in formulas:
            raise InputError(f"formulas: '{SIZE}' needs a shared density. Add '{DENSITY}'.")
        self.has_surface, specs = bool(formulas), self.spec.specs()
        shared = self._asked_to_share(specs)
        surveys, pooled = self._build(specs, formulas, priors, shared)
        self._counts, informed = repeated_tables(surveys)
        of_tables = [name for names in informed.values() for name in names]
        if not set(of_tables) <= set(shared):
            shared = list(dict.fromkeys([*shared, *of_tables]))
            surveys, pooled = self._build(specs, formulas, priors, shared)
        self._surveys = surveys
        self._donors = {name: donor_of(name, surveys, name in of_tables) for name in shared}
        self._check_surveys()

        arguments = region_arguments(surveys, self.has_surface)
        if self.has_surface:
            arguments |= {"formulas": formulas, "counts": "poisson"}
            arguments["priors"] = {k: v for k, v in priors.items() if k.startswith(SURFACE)}
        if self.has_surface and SPECIES in map(fold, arguments["data"]):
            declared = [each.spec.of_terms["unidentified"] or {} for each in surveys.values()]
            arguments["unidentified"] = {k: v for own in declared for k, v in own.items()} or None
        spec = specify(MRDSDesign, arguments, self.label)
        self._region = build_survey(MRDSDesign, spec, placeholders=True, learn_from=pooled)
        self.inputs, self.effort = self._region.inputs, self._region.effort
        self.population, self.observers = self._region.design.population, []
        self._describe(specs, informed)
        NOTICE.working_on("the joint likelihood")

    def _asked_to_share(self, specs: Mapping[str, tuple[DesignClass, Spec]]) -> list[str]:
        given = self.spec.shared
        names = [*map(str, given)] if isinstance(given, list | tuple) else [str(given)]
        for name in filter(SURFACE.__contains__, names):
            raise InputError(f"shared: to share '{name}', give formulas={{'{DENSITY}': '~ 1'}}.")
        multipliers = {k for _, s in specs.values() for k in s.arguments().get("multipliers") or {}}
        return [f"multiplier_{k}" if k in multipliers else k.removesuffix("_coef") for k in names]

    def _build(
        self,
        specs: Mapping[str, tuple[DesignClass, Spec]],
        formulas: Mapping[str, str],
        priors: Mapping[str, Any],
        shared: Sequence[str],
    ) -> tuple[dict[str, Survey], dict[str, pd.DataFrame]]:
        """A prior with no survey's name goes to each survey that has its shared parameter."""
        changed = {}
        for name, (design, spec) in specs.items():
            spec = with_joint_arguments(name, design, spec, formulas, priors)
            changed[name] = design, spec
        surveys, pooled = build_together(changed, [*formulas, *shared])
        common = {
            k: v for k, v in priors.items() if SEPARATOR not in k and not k.startswith(SURFACE)
        }
        for name, survey in surveys.items() if common else ():
            own = {
                name + SEPARATOR + k: v
                for k, v in common.items()
                if owner_of(k, survey) in set(shared) & set(survey.parameters.blocks)
            }
            design, spec = changed[name]
            changed[name] = design, with_joint_arguments(name, design, spec, {}, own)
        return build_together(changed, [*formulas, *shared]) if common else (surveys, pooled)

    def _check_surveys(self) -> None:
        surveys = self._surveys
        for name in self.spec.priors or {}:
            whose, _, own = name.rpartition(SEPARATOR)
            owners = {owner_of(own, each) for each in surveys.values()}
            is_shared = bool(owners & {*self._donors, *SURFACE * self.has_surface})
            if own.startswith("multiplier_") or (whose not in surveys) != is_shared:
                raise InputError(
                    f"priors: '{name}' is not a parameter of the joint model. Name a shared one, "
                    f"or put its survey first, as in '{next(iter(surveys))}{SEPARATOR}{own}'. A "
                    "multiplier's prior is given in its own survey."
                )
        species = [each.estimator.tally.modelled_species for each in surveys.values()]
        if self.has_surface and len({each and tuple(each.labels) for each in species}) > 1:
            raise InputError(
                "surveys: their tables list different species. Make that column a pandas "
                "Categorical with the same levels in each, if every survey searched for them all."
            )
        for name, survey in surveys.items():
            if survey.effort is None or survey.spec.strata == "replicates":
                raise InputError(
                    f"surveys['{name}']: a joint model needs its effort, and strata that are "
                    "places. Give `effort`, and name any repeat surveys as occasions."
                )
            by_stratum = survey.estimator.tally.multipliers.stratum
            if self.has_surface and (by_stratum or "stratum_effect" in survey.parameters.blocks):
                raise InputError(
                    f"surveys['{name}']: its strata have their own multipliers or densities, which "
                    "a shared surface cannot have. Give a multiplier as a column of the transects, "
                    f"or put `stratum` in the formula for {DENSITY}."
                )

    def _describe(
        self, specs: Mapping[str, tuple[DesignClass, Spec]], informed: Mapping[str, list[str]]
    ) -> None:
        summary, (first, *_) = self.summary, self._surveys
        summary.notes.append(f"Densities are per {self.inputs.units.area}, the unit of '{first}'.")
        summary.notes += [
            f"The {table} were given to several surveys and count once, so these share "
            f"{listed(names)}."
            for table, names in informed.items()
        ]
        for name, (_, spec) in specs.items():
            if self.has_surface and spec.models_counts:
                summary.notes.append(f"{name}: the joint formulas replace its own for density.")
        have_areas = [
            each.effort.area is not None for each in self._surveys.values() if each.effort
        ]
        if any(have_areas) and self.effort is not None and self.effort.area is None:
            summary.notes.append("Not every stratum has an area, so no areas are used.")
        for kind in ("notes", "warnings"):
            said: dict[str, list[str]] = {}
            for name, survey in self._surveys.items():
                for remark in getattr(survey.data_summary, kind):
                    said.setdefault(remark, []).append(name)
            getattr(summary, kind).extend(f"{', '.join(k)}: {text}" for text, k in said.items())

    def declare(self) -> list[Parameter]:
        return [block.parameter for block in self._region.parameters.blocks.values()]

    def read_covariates(self, formulas: Formulas) -> Frames:
        return {}

    def _renamer(self, name: str) -> Callable[[str], str]:
        shared, survey = {*self._donors, *SURFACE * self.has_surface}, self._surveys[name]
        return lambda own: own if owner_of(own, survey) in shared else name + SEPARATOR + own

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        region = self._region.parameters
        blocks: dict[str, Block] = {k: renamed_block(b, str) for k, b in region.blocks.items()}
        effects: dict[str, Effect] = {effect.name: effect for effect in region.effects}
        for name, survey in self._surveys.items():
            rename = self._renamer(name)
            for own, block in (survey.parameters.blocks | _multiplier_blocks(survey)).items():
                is_donor = self._donors.get(owner_of(own, survey), name) == name
                if is_donor and rename(own) not in region.blocks:
                    blocks[rename(own)] = renamed_block(block, rename)
            for effect in survey.parameters.effects:
                effects.setdefault(rename(effect.name), renamed_effect(effect, rename))
        self.parameters = Parameters.of(blocks, [*effects.values()], self.inputs.units)
        self.members = {
            name: self._member(name, survey, self._renamer(name), self._counts[name])
            for name, survey in self._surveys.items()
        }
        self._pooled = self._member("region", self._region, str, np.ones(0, dtype=bool))
        members = self.members.values()
        checks = [MemberCurve(m, check) for m in members for check in m.survey.design.curve_checks]
        self.curve_checks = cast(Any, checks)
        self.summarised = [  # type: ignore[misc]
            each.named(name)
            for each in members
            for name in ("esw", "g0", "p_detect", "availability", *each.survey.design.summarised)
        ]
        if any(each.survey.design.restriction for each in members):
            self.restriction = JointRestriction(self.members)
            self.parameters.allows = self.restriction.allows

    def _member(
        self, name: str, survey: Survey, rename: Callable[[str], str], counts: Flags
    ) -> Member:
        """A survey's own density is of what it could count, in its own unit of area."""
        slices, own = self.parameters.slices, survey.parameters
        multipliers = {k: slices[rename(k)].start for k in _multiplier_blocks(survey)}
        area = unit_area(survey, self._region)
        index = np.zeros((own.size, 2 + len(multipliers)), dtype=np.int64)
        weight = np.eye(1, index.shape[1]).repeat(own.size, axis=0)
        for each, at in own.slices.items():
            index[at, 0] = np.r_[slices[rename(each)]]
        if self.has_surface:
            block = own.blocks[DENSITY]
            baselines = [k for k in range(len(block.priors)) if block.is_baseline(k)]
            if not baselines:
                raise InputError(f"formulas['{DENSITY}']: it needs an intercept. Remove the 0.")
            rows = own.slices[DENSITY].start + np.array(baselines)
            index[rows, 2:] = [*multipliers.values()]
            weight[rows, 1], weight[rows, 2:] = math.log(area), 1.0
        theta = Predictors(index, weight, (own.size,))
        return Member(name, survey, theta, multipliers, counts, area)

    def graph(self) -> NoReturn:
        raise TypeError("each member has its own graph")

    def likelihood(self) -> Likelihood:
        return JointLikelihood(self.members, lambda survey: survey.likelihood)

    def given_latents(self) -> Likelihood | None:
        if not any(each.latents for each in self._surveys.values()):
            return None
        return JointLikelihood(self.members, lambda survey: survey.sampled_likelihood)

    def require_likelihood(self) -> None:
        for survey in self._surveys.values():
            survey.design.require_likelihood()

    def labels(self) -> Labels:
        observations: list[str] = []
        dims: dict[str, tuple[str, ...]] = {}
        coords: dict[str, Sequence[str]] = {}
        for each in self.members.values():
            observations += map(each.says, np.array(each.survey.labels.observations)[each.counts])
            own_dims, own_coords = axes_of(each.survey)
            dims |= {each.named(k): tuple(map(each.named, v)) for k, v in own_dims.items()}
            coords |= {each.named(k): v for k, v in own_coords.items()}
        return Labels(observations, [], dims, coords)

    def modelled(self) -> object:
        return {name: survey.modelled() for name, survey in self._surveys.items()}

    def estimator(self) -> Estimator:
        return (OneSurface if self.has_surface else SideBySide)(self.members, self._pooled)

    def simulator(self) -> Simulator:
        return JointSimulator(self.members)

    def predictor(self, frame: pd.DataFrame) -> NoReturn:
        raise InputError(
            f"each survey has its own detection. Use one, as in fit['{next(iter(self.members))}']. "
            "For density, give the covariates of a shared formula."
        )

    def curves(self) -> NoReturn:
        self.predictor(pd.DataFrame())

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        notes: list[str] = []
        warnings: list[str] = []
        for each in self.members.values():
            own = each.survey.review(each.thetas(thetas), each.own_draws(posterior, thetas))
            notes += map(each.says, own.notes)
            warnings += map(each.says, own.warnings)
        return Remarks(notes, warnings)

    def quadrature_warnings(self, thetas: Floats) -> list[str]:
        return [
            each.says(warning)
            for each in self.members.values()
            for warning in each.survey.design.quadrature_warnings(each.thetas(thetas))
        ]

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        found, surveys = {}, dict(self.spec.surveys)
        for name, each in self.members.items():
            for label, changes in each.survey.alternatives().items():
                changed = {"surveys": surveys | {name: {**surveys[name], **changes}}}
                found[each.says(label)] = cast(Any, type(changes))(changed)
        return found

    def fieldwork(self) -> Fieldwork:
        return self._region.fieldwork

    def description(self) -> str:
        names = listed([f"{k} ({survey.design.label})" for k, survey in self._surveys.items()])
        shared = [*["a density surface"] * self.has_surface, *self._donors]
        return f"{names}, sharing {listed(shared)}" if shared else names

    def methods(self) -> list[str]:
        sentence = f"One model was fitted to the surveys {self.description()}."
        if self.has_surface:
            return [sentence, "Each survey's multipliers scaled its expected counts."]
        return [sentence, "Totals were summed over strata, and averaged over any occasions."]

    @classmethod
    def placeholders(cls, spec: JointSpec, covariates: pd.DataFrame) -> NoReturn:
        raise InputError("simulate: build the joint model, and use its own simulate.")


def _multiplier_blocks(survey: Survey) -> dict[str, Block]:
    """In a joint model the data can inform a multiplier, so it is a parameter."""
    return {
        name: Block(Parameter(name, "log", None, is_penalised=True), None, [prior])
        for name, prior in survey.estimator.tally.multipliers.priors.items()
    }

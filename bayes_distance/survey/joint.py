"""The parameters, likelihood and simulator of several surveys together.

The joint theta holds each shared parameter once, and the others under names such as
`ship::key_scale`. Each `Member` reads its own theta from it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ..backend.kernel_op import Tensor
from ..data.arrays import Floats
from ..data.errors import InputError
from ..parameters.blocks import Block
from ..parameters.predictors import Predictors
from ..parameters.vector import Effect, Values
from .curves import CurveCheck, Restriction
from .expression import LOG_LIKELIHOOD
from .interfaces import Replicate
from .likelihood import Likelihood, Tempered
from .survey import Member, Survey

type Members = Mapping[str, Member]


def renamed_block(block: Block, rename: Callable[[str], str]) -> Block:
    """A copy whose parameter has its joint name."""
    entries = block.parameter.entries
    if entries is not None and entries.trades_off_against:
        entries = replace(entries, trades_off_against=rename(entries.trades_off_against))
    parameter = replace(block.parameter, name=rename(block.parameter.name), entries=entries)
    return replace(block, parameter=parameter, priors=list(block.priors))


def renamed_effect(effect: Effect, rename: Callable[[str], str]) -> Effect:
    """A copy with its joint names."""
    return replace(
        effect,
        name=rename(effect.name),
        dim=rename(effect.name).removesuffix(effect.name) + effect.dim,
        sd=effect.sd and rename(effect.sd),
        parameter=effect.parameter and rename(effect.parameter),
    )


class JointLikelihood(Likelihood):
    """The sum of the members' likelihoods, of which `which` picks one from a survey."""

    def __init__(self, members: Members, which: Callable[[Survey], Likelihood]) -> None:
        self._pairs = [(_counted_once(which(each.survey), each), each) for each in members.values()]

    @property
    def parts(self) -> Sequence[tuple[Likelihood, Predictors | None]]:
        return [(own, each.theta) for own, each in self._pairs]

    @property
    def is_opaque(self) -> bool:
        return all(own.is_opaque for own, _ in self._pairs)

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.zeros(len(theta))
        for own, member in self._pairs:
            value, slope = own.value_and_gradient(member.theta(theta))
            total, gradient = total + value, gradient + member.theta.pull_back(slope, theta)
        return total, gradient

    run = value_and_gradient  # its predictors are theta itself

    def outputs(self, theta: Floats) -> Values:
        terms = [own.pointwise(each.thetas(theta))[..., each.counts] for own, each in self._pairs]
        return {LOG_LIKELIHOOD: np.concatenate(terms, axis=-1)}

    def check_compiled(self, theta: Floats) -> None:
        for own, member in self._pairs:
            own.check_compiled(member.theta(theta))

    def pointwise_tensor(self, theta: Tensor) -> Tensor:
        terms = [
            own.pointwise_tensor(each.theta.tensor(theta))[np.flatnonzero(each.counts)]
            for own, each in self._pairs
        ]
        return pt.concatenate(terms)

    def tensor(self, theta: Tensor) -> Tensor:
        return pt.add(*(own.tensor(each.theta.tensor(theta)) for own, each in self._pairs))


def _counted_once(likelihood: Likelihood, member: Member) -> Likelihood:
    if member.counts.all():
        return likelihood
    return Likelihood(Tempered(likelihood.expression.graph, member.counts.astype(float)))


class JointRestriction(Restriction):
    """Those of the members that have one."""

    def __init__(self, members: Members) -> None:
        self._members = members
        self._own = [
            (restriction, each.theta)
            for each in members.values()
            if (restriction := each.survey.design.restriction) is not None
        ]

    def allows(self, theta: Floats) -> bool:
        return all(own.allows(its(theta)) for own, its in self._own)

    def constraints(self, theta: Floats) -> Floats:
        return np.concatenate([own.constraints(its(theta)).ravel() for own, its in self._own])

    def log_taper(self, theta: Tensor) -> Tensor:
        return pt.sum([own.log_taper(its.tensor(theta)).sum() for own, its in self._own])

    def tapering(self, likelihood: Likelihood) -> Likelihood:
        def tapered(survey: Survey) -> Likelihood:
            return survey.sampled_factor

        return JointLikelihood(self._members, tapered)


@dataclass(frozen=True)
class MemberCurve:
    """A member's `CurveCheck`, at the joint theta."""

    member: Member
    check: CurveCheck

    def fault(self, theta: Floats) -> str | None:
        fault = self.check.fault(self.member.theta(theta))
        return fault and self.member.says(fault)

    def step_warnings(self, theta: Floats) -> list[str]:
        return [*map(self.member.says, self.check.step_warnings(self.member.theta(theta)))]

    def warnings(self, thetas: Floats) -> list[str]:
        return [*map(self.member.says, self.check.warnings(self.member.thetas(thetas)))]


@dataclass(frozen=True)
class JointSimulator:
    """Every member, at one theta."""

    members: Members

    def simulate(
        self, theta: Floats, rng: np.random.Generator, population: Mapping[str, float]
    ) -> Any:
        """A table for each member, by name."""
        for name in population:
            raise InputError(
                f"values: remove '{name}'. Each survey has the density that a shared formula gives "
                "it, or else that its own data imply."
            )
        tables: dict[str, pd.DataFrame] = {}
        for name, each in self.members.items():
            tables[name] = each.survey.simulator.simulate(each.theta(theta), rng, {})
        return tables

    def observed(self) -> Replicate:
        return self._joined([each.survey.observed() for each in self.members.values()])

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        made = [each.survey.replicate(each.theta(theta), rng) for each in self.members.values()]
        return self._joined([*filter(None, made)]) if all(made) else None

    def _joined(self, made: Sequence[Replicate]) -> Replicate:
        pairs = list(zip(self.members.values(), made, strict=True))
        return Replicate(
            {each.named(k): v for each, own in pairs for k, v in own.arrays.items()},
            {each.says(k): v for each, own in pairs for k, v in own.statistics.items()},
            np.concatenate([own.by_observation[each.counts] for each, own in pairs]),
        )

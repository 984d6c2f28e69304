"""Which field errors the arguments ask for, and their parameters.

docs/field-errors.md explains the default priors.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from ...data.errors import InputError, choice, mapping
from ...parameters.blocks import Parameter
from ...parameters.curves import Curve, Shape
from ...parameters.priors import Prior
from ...parameters.vector import Parameters
from .gradient import read_gradient_curve
from .lognormal import BIAS, SD


class FieldArguments(Protocol):
    """The arguments that are read here, from any design's specification."""

    @property
    def calibration(self) -> object: ...
    @property
    def gradient(self) -> str | None: ...
    @property
    def gradient_curve(self) -> Curve | None: ...
    @property
    def locations(self) -> object: ...
    @property
    def formulas(self) -> Mapping[str, str] | None: ...
    @property
    def priors(self) -> Mapping[str, object] | None: ...


@dataclass(frozen=True)
class FieldErrors:
    """`of_distances` are the parameters of errors in distances, if there are any.

    If distances `are_noisy`, the survey's own have `distance_sd`, and not only a calibration's.
    """

    of_distances: tuple[Parameter, ...] = ()
    are_noisy: bool = False
    gradient: Shape | None = None
    is_habitat: bool = False  # whether the region has the density far away, and not the strip's

    @property
    def declared(self) -> list[Parameter]:
        """All of the parameters."""
        return [*self.of_distances, *(self.gradient.declared if self.gradient else ())]

    def describe(self) -> list[str]:
        """The settings in words."""
        words = ["lognormal errors in distances"] if self.are_noisy else []
        if self.of_distances and not self.are_noisy:
            words.append("biased distances")
        if self.gradient:
            words.append(f"a {'habitat' if self.is_habitat else 'movement'} gradient")
        return words


def read_field_errors(spec: FieldArguments, truncation: float, are_noisy: bool) -> FieldErrors:
    """`are_noisy` says whether the design is to model random errors in its own distances."""
    gradient = None
    if spec.gradient is not None:
        choice("gradient", spec.gradient, ("movement", "habitat"))
        if spec.gradient_curve is not None and not isinstance(spec.gradient_curve, Curve):
            raise InputError(
                f"gradient_curve: {spec.gradient_curve!r} is not a bd.Curve. Give one."
            )
        gradient = read_gradient_curve(spec.gradient_curve, truncation)
    for name in ("gradient_curve", "locations"):
        if gradient is None and getattr(spec, name) is not None:
            raise InputError(
                f"{name}: it needs `gradient`. Give gradient='movement' if animals move in "
                "response to the observer, or gradient='habitat' if they live that way."
            )
    return FieldErrors(_declare(spec, are_noisy), are_noisy, gradient, spec.gradient == "habitat")


def _is_named(spec: FieldArguments, name: str) -> bool:
    """Whether the user gave the parameter a prior or a fixed value."""
    priors = mapping("priors", spec.priors, "{'parameter': bd.Prior(...)}")
    return name in priors or f"{name}_coef" in priors


def _declare(spec: FieldArguments, are_noisy: bool) -> tuple[Parameter, ...]:
    is_calibrated = spec.calibration is not None
    has_formula = BIAS in mapping("formulas", spec.formulas, "{'parameter': '~ covariate'}")
    if not (are_noisy or is_calibrated or has_formula or _is_named(spec, BIAS)):
        return ()
    default = Prior("LogNormal", mu=0, sigma=0.3) if is_calibrated else 1.0
    bias = Parameter(BIAS, "log", default, effect_sd=0.2)
    if not (are_noisy or is_calibrated):
        return (bias,)
    return bias, Parameter(
        SD, "log", Prior("LogNormal", mu=math.log(0.2), sigma=0.6), effect_sd=0.4
    )


def require_identified_gradient(
    spec: FieldArguments, field: FieldErrors, parameters: Parameters, other_ways: str
) -> None:
    """For a survey that cannot itself tell a gradient from detection: refuse default priors.

    `other_ways` lists the surveys of this design that could.
    """
    if field.gradient is None or spec.locations is not None or spec.gradient_curve is not None:
        return
    names = [parameter.name for parameter in field.gradient.declared]
    if left := [name for name in names if parameters.is_free(name) and not _is_named(spec, name)]:
        raise InputError(
            "gradient: nothing in this survey can tell a gradient in density from a fall in "
            "detection. Identify it with `locations`, the distances of tracked animals from the "
            f"line, or with {other_ways}. Otherwise give {' and '.join(left)} priors or fixed "
            "values from other studies."
        )

"""One or two observers, with logistic detection functions or a key: as MRDS and Unmatched have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from ...backend.kernel_op import Tensors
from ...data.arrays import Flags, Floats
from ...data.errors import InputError, choice, plural
from ...data.summary import listed, named
from ...parameters.blocks import Parameter
from ...parameters.curves import Curve, Shape
from ...parameters.vector import Parameters, Values
from ...survey.curves import CurveCheck
from ...survey.design import Formulas
from ...survey.expression import Array, Expression, Graph
from ...survey.interfaces import Curves, Predictor
from ..distance_errors import require_identified_gradient
from ..weighted import curve_in_words
from . import keys
from .covariates import detection_parameter, for_observer
from .design import DistanceDesign
from .integrals import NEAREST, Places, panels
from .interpolation import ByRow, across_window
from .keys import SHOULDER_ORDER, AroundShoulder, monotone_restriction, read_key, with_adjustment
from .likelihood import Along, Nodes, Observers, OneObserver, Strip, StripFigures
from .pair import (
    INDEPENDENCE,
    Logistic,
    Pair,
    check_point_independence,
    declare_dependence,
    logit_of,
    on_the_line,
    pair_at,
)
from .recording import PairAt, Recording, Rule
from .window import DistanceSpec


class _AtMode(NamedTuple):
    """A `Quadrature` with one node for each row, at the key's mode."""

    log_mode: Array

    def nodes(self) -> Nodes:
        return Nodes(pt.exp(self.log_mode)[:, None], 1.0)


@dataclass(frozen=True)
class DetectionModel:
    """`configuration` is "single" for one observer."""

    configuration: str
    independence: str
    key: Shape | None
    recording: Recording
    observers: list[str]

    @property
    def radial(self) -> bool:
        """Whether distances are from points."""
        return self.recording.radial

    @property
    def is_paired(self) -> bool:
        """Whether there are two observers, and both observers' sightings count."""
        return self.configuration in ("independent", "removal")

    @property
    def peaks_off_the_line(self) -> bool:
        """Whether the key is 1 at the distance `key_scale`, and 0 on the line."""
        return self.key is not None and self.key.function is keys.gamma

    def counts(self, seen: Flags) -> Flags:
        """Which groups abundance rests on, from `seen` by (group, observer)."""
        return seen[:, 0] if self.configuration == "trial" else seen.any(axis=1)

    def for_observer(self, frame: pd.DataFrame, j: int, distance: ArrayLike) -> pd.DataFrame:
        """The covariates of observer j's detection function at `distance`."""
        return for_observer(frame, self.observers, j, distance)

    def shaping(self, parameters: Parameters, frame: pd.DataFrame) -> pd.DataFrame:
        """With a key, the columns of `frame` on which the distribution of distances depends."""
        declared = *(self.key.declared if self.key else ()), *self.recording.field.declared
        formulas = list(filter(None, (parameters.blocks[each.name].formula for each in declared)))
        return frame[[name for name in frame if any(name in each.wanted for each in formulas)]]

    def logit(self, parameters: Parameters, places: Places, j: int) -> Along:
        """Observer j's logistic function."""
        return logit_of(parameters, places, self.observers, j, self.recording.window.right)

    def pair(self, parameters: Parameters, places: Places) -> Pair:
        """Both observers' logistic functions, with no key."""
        both = pair_at(parameters, places, self.observers, self.recording.window.right)
        return both._replace(removal=self.configuration == "removal")

    def dependent_pair(self, parameters: Parameters) -> PairAt | None:
        """The observers, if their dependence puts kinks in the integrands."""
        return partial(self.pair, parameters) if "dependence" in parameters.blocks else None

    def watching(self, parameters: Parameters, places: Places) -> Observers:
        """Those whose sightings count. With a key, detection is relative to that at its peak."""
        key = None if self.key is None else self.key.at(parameters, places.frame)
        if self.is_paired:
            return self.pair(parameters, places)._replace(key=key)
        return OneObserver(key or Logistic(self.logit(parameters, places, 0)))

    def peak(self, parameters: Parameters, frame: pd.DataFrame) -> Strip | None:
        """Detection where the key is 1, if there is a key and that is estimated."""
        if self.key is None or self.configuration == "single":
            return None
        rule: Rule = self.recording.at(frame, 0.0)
        if self.peaks_off_the_line:
            log_mode = self.key.at(parameters, frame).parameters["key_scale"]
            rule = _AtMode(log_mode), Places(frame, None)
        quadrature, places = rule
        if self.is_paired:
            return Strip(quadrature, self.pair(parameters, places))
        return Strip(quadrature, OneObserver(Logistic(self.logit(parameters, places, 0))))

    def around_shoulder(self, parameters: Parameters, rule: Rule) -> Rule:
        """For the hazard rate, whose edge may be sharp, a rule that follows it. Else `rule`."""
        quadrature, places = rule
        is_hazard_rate = self.key is not None and self.key.function is keys.hazard_rate
        if not (is_hazard_rate and isinstance(quadrature, Nodes) and quadrature.limits):
            return rule
        assert self.key is not None
        key, window = self.key.at(parameters, places.frame), self.recording.window
        nodes = panels(self.recording.fineness, SHOULDER_ORDER)
        area = float(window.area(self.radial))
        return AroundShoulder(key, *quadrature.limits, nodes, self.radial, area), places

    def integrals(self, parameters: Parameters, frame: pd.DataFrame) -> ByRow:
        """Those of `watching` over the whole window."""
        watching, pair = partial(self.watching, parameters), self.dependent_pair(parameters)
        return self.recording.integrals(parameters, frame, self.observers, watching, pair)

    def counted(self, parameters: Parameters, frame: pd.DataFrame) -> ByRow:
        """The same for `p_detect` alone. With a key, that does not depend on `detection`."""
        key, recording = self.key, self.recording
        if key is None or recording.own_observers:
            return self.integrals(parameters, frame)

        def strip_of(rows: pd.DataFrame) -> Strip:
            rule = self.around_shoulder(parameters, recording.of_strip(parameters, rows))
            return Strip(rule[0], OneObserver(key.at(parameters, rows)))

        names = [each.name for each in (*key.declared, *recording.field.declared)]
        shaping, knots = self.shaping(parameters, frame), recording.interpolation
        return across_window(strip_of, parameters, names, shaping, self.observers, knots)

    def figures(self, parameters: Parameters, frame: pd.DataFrame, widths: bool) -> StripFigures:
        """The strip's figures for each row of `frame`, with or without the observers' `widths`."""
        strip = by_observer = self.counted(parameters, frame)
        if widths and self.key is not None and self.is_paired:
            by_observer = self.integrals(parameters, frame)
        figures = self.recording.figures(
            parameters,
            frame,
            partial(self.watching, parameters),
            strip,
            by_observer if widths and self.configuration != "trial" else None,
            self.peak(parameters, frame),
        )
        if self.key is None or self.key.where or self.peaks_off_the_line:
            return figures
        # These keys are exactly 1 on the line, which the nearest node would miss by rounding.
        on_line = figures.on_line._replace(observers=OneObserver(keys.uniform))
        return figures._replace(on_line=on_line)


class _Functions(NamedTuple):
    distance: Array  # by (row, 1)
    observers: Observers
    peak: Strip | None
    recapture: Logistic | None  # in a trial survey

    def tensors(self) -> Tensors:
        y, peak = self.distance, self.peak
        if peak is not None and isinstance(peak.quadrature, Nodes):  # on the line, for any rows
            peak = peak._replace(quadrature=Nodes(pt.zeros_like(y), 1.0))
        level = 1.0 if peak is None else peak.p_detect()[:, None]
        functions = {"p_team": level * self.observers.counted(y, None)}
        if self.recapture is not None:
            functions["p_1_given_2"] = self.recapture(y)
        if isinstance(self.observers, Pair):
            functions |= self.observers.functions(y, level)
        return {name: pt.flatten(each) for name, each in functions.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class KeyedSpec(DistanceSpec):
    """The arguments that choose the `DetectionModel`. `MRDS` describes them."""

    independence: str | None = None
    key: str | Curve | None = None
    adjustment: Mapping[str, Sequence[int]] | None = None


_IN_WORDS = {
    "full": "full independence, in which the observers are independent at all distances",
    "point": "point independence, in which the observers are independent only at distance zero",
    "constant": "a dependence between the observers that is the same at all distances",
    "limiting": (
        "limiting independence, in which the observers become independent as detection becomes "
        "certain"
    ),
}


class KeyedDesign[S: KeyedSpec](DistanceDesign[S]):
    """A design whose observers are those of a `DetectionModel`."""

    form: DetectionModel

    @property
    def key_name(self) -> str | None:
        """That of a built-in key."""
        return self.spec.key if isinstance(self.spec.key, str) else None

    @property
    def may_rise(self) -> bool:
        return self.spec.key == "gamma" or isinstance(self.spec.key, Curve)

    def choose_form(self, configuration: str, recording: Recording) -> None:
        """Set the `form`, given the `observers` in the table."""
        spec, right = self.spec, recording.window.right
        key = None if spec.key is None else read_key(spec.key, right)
        key = with_adjustment(key, spec.adjustment, right)
        default = "point" if key else "limiting"
        independence = default if spec.independence is None else spec.independence
        choice("independence", independence, INDEPENDENCE)
        if len(self.observers) == 1:
            if key is None or configuration != "independent":
                raise InputError(
                    f"{self.inputs.data.name}: no group has two observers' records, so this is a "
                    "single-observer survey. For two, give a row for each with 'observer' and "
                    "'detected', or the columns 'seen1' and 'seen2'. For one, give no "
                    "`independence` and no `configuration`."
                )
            configuration = "single"
        elif key and independence != "point":
            raise InputError(
                f"independence: a key function implies point independence, not '{independence}'. "
                "Remove one of the two arguments."
            )
        elif configuration != "independent" and not key and independence != "full":
            raise InputError(
                f"configuration: a {configuration} survey cannot estimate dependence between the "
                "observers. Give a key (point independence), or independence='full'."
            )
        self.form = DetectionModel(configuration, independence, key, recording, self.observers)
        self.record_with(recording)

    def declare_detection(self) -> list[Parameter]:
        """The parameters of the `form`. `bd.MRDS` explains the priors."""
        form, declared = self.form, []
        if form.configuration != "single":
            differ = form.configuration == "independent"
            declared.append(
                detection_parameter("~ observer + distance" if differ else "~ distance")
            )
            declared += [] if form.key else declare_dependence(form.independence)
        return [*declared, *(form.key.declared if form.key else ())]

    def check_formulas(self, formulas: Formulas) -> None:
        """Refuse a built-in variable where it would contradict the model."""
        form = self.form
        for name in formulas.keys() & {parameter.name for parameter in self.declare_detection()}:
            banned = {}
            if name != "detection" and form.configuration != "single":
                banned["observer"] = "it belongs to the pair of observers"
            elif form.configuration in ("trial", "removal"):
                banned["observer"] = (
                    f"a {form.configuration} survey cannot tell the observers apart"
                )
            if form.key and name in (each.name for each in form.key.declared):
                banned["distance"] = "the key function already holds distance"
            if name == "dependence" and form.independence == "constant":
                banned["distance"] = "independence is 'constant'"
            for variable in banned.keys() & formulas[name].wanted.keys():
                raise InputError(
                    f"{formulas[name].where}: it cannot use {variable}, as {banned[variable]}. "
                    "Remove it."
                )
        self.check_field_formulas(formulas)

    def bind_form(self, first: pd.DataFrame) -> None:
        """Check the parameters of the `form`. `first` has observer 1's covariates by sighting."""
        form, parameters = self.form, self.parameters
        dependence = parameters.blocks.get("dependence")
        if dependence and dependence.formula and form.independence == "point":
            check_point_independence(dependence.formula, first.assign(distance=0.0))
        self.intercept_and_alpha = on_the_line(form.independence, parameters, first)
        if form.configuration == "single" or form.independence != "full":
            other_ways = "two observers under independence='full'"
            require_identified_gradient(self.spec, self.field, parameters, other_ways)
        if form.key is None or not form.key.where:
            return
        frame = form.shaping(parameters, self.population)
        y = {"y": self.window.right * np.linspace(NEAREST, 1, 101)}
        if isinstance(form.key.function, keys.Adjusted):
            unfloored = form.key._replace(function=form.key.function.without_floor())
            check = CurveCheck(unfloored, parameters, frame, y, falls=True)
            self.curve_checks = [check, *self.curve_checks]
        else:
            self.check_curve(CurveCheck(form.key, parameters, frame, y))
        self.restriction = monotone_restriction(form.key, parameters, frame)
        parameters.allows = None if self.restriction is None else self.restriction.allows

    def judge(self) -> None:
        super().judge()
        if self.form.peaks_off_the_line and (zeros := int((self.chosen.distance == 0).sum())):
            self.summary.warnings.append(
                f"The gamma key is 0 on the line, but the data have {plural(zeros, 'distance')} of "
                "exactly 0. That flattens the curve, and abundance may be far too low. Give "
                "`bins`, or another key."
            )

    def observers_at(self, places: Places) -> Observers:
        return self.form.watching(self.parameters, places)

    def figures_if_available(self, frame: pd.DataFrame, widths: bool) -> StripFigures:
        return self.form.figures(self.parameters, frame, widths and not self.recording.radial)

    def functions_at(self, places: Places, distance: Array) -> Graph:
        """`p_team`, and where they are defined `p_1`, `p_2`, the conditionals and `delta`."""
        form, parameters = self.form, self.parameters
        is_trial = form.configuration == "trial"
        return _Functions(
            distance=distance,
            observers=self.observers_at(places),
            peak=form.peak(parameters, places.frame),
            recapture=Logistic(form.logit(parameters, places, 0)) if is_trial else None,
        )

    def functions(self, frame: pd.DataFrame, distance: Floats) -> Predictor:
        nodes, places = self.recording.at(frame, distance)
        return Expression(self.functions_at(places, nodes.distance))

    def dependence_curve(self, points: int = 61) -> Curves:
        is_one = self.form.key is None and "dependence" not in self.parameters.blocks
        return replace(super().dependence_curve(points), is_assumed=is_one)

    def describe_form(self) -> list[str]:
        """The independence and the key, for the `description`."""
        form = self.form
        parts = [] if form.configuration == "single" else [f"{form.independence} independence"]
        return [*parts, f"{form.key.name} key"] if form.key else parts

    def key_in_words(self) -> str:
        """The key with any adjustment, for the report."""
        assert self.spec.key is not None
        key = curve_in_words(self.spec.key, "key function")
        for series, given in (self.spec.adjustment or {}).items():
            orders = np.atleast_1d(given).tolist()
            noun = "orders" if len(orders) > 1 else "order"
            key += f", with {named(series)} adjustment of {noun} {listed(orders)}"
        return key

    def pair_methods(self, start: str) -> list[str]:
        """The sentences on two observers' detection. The first has this `start`."""
        assumed = _IN_WORDS[self.form.independence]
        sentences = [f"{start}, assuming {assumed} (Buckland et al., 2010)."]
        if self.form.key is not None:
            sentences.append(
                f"The decline in detection with distance followed {self.key_in_words()}."
            )
        return sentences


def draw_histories(luck: Floats, p: Values) -> Flags:
    """By (group, observer). From 0 to p_team, `luck` gives observer 1 alone, both, and 2 alone."""
    by_second = (p["p_1"] - p["p_both"] <= luck) & (luck < p["p_team"])
    return np.column_stack([luck < p["p_1"], by_second])

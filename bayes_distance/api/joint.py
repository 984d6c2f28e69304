"""Several surveys as one model, and its fit."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import pandas as pd

from ..data.errors import InputError, choice
from ..inference.draws import Draws
from ..joint.design import JointDesign
from ..workflow.joint import member_draws
from .fit import Fit
from .model import Model
from .models import MODELS


class JointFit(Fit):
    """The fit of a `Joint` model. `fit["ship"]` is that survey's own `Fit`, at the joint draws.

    Examples
    --------
    >>> type(joint_fit["ship"].model).__name__  # doctest: +SKIP
    'MRDS'
    """

    @cached_property
    def _fits(self) -> dict[str, Fit]:
        return {}

    def __getitem__(self, name: str) -> Fit:
        member = self._survey.members[choice("survey", name, self._survey.members)]
        if name not in self._fits:
            model = MODELS[member.survey.design.name]._of(member.survey)
            draws = member_draws(self._survey, self._draws, member)
            self._fits[name] = model._fit_class(model, draws.idata)
        return self._fits[name]

    def _draws_of_members(self) -> dict[str, Draws]:
        return {name: self[name]._draws for name in self._survey.members}

    def _of_each(self, table: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(
            {name: table(self[name]) for name in self._survey.members}, names=["survey"]
        )

    def survey_table(self) -> pd.DataFrame:
        def with_units(fit: Fit) -> pd.DataFrame:
            table = fit.survey_table()
            return table.assign(**table.attrs)

        table = self._of_each(with_units)
        table.attrs = {}
        return table

    def goodness_of_fit(self) -> pd.DataFrame:
        return self._of_each(Fit.goodness_of_fit)


class Joint(Model):
    """One posterior from models of any designs.

    Parameters
    ----------
    surveys : dict
        Models by name. Each keeps its own detection, truncation, multipliers and units. Its
        parameters have names such as `ship::key_scale`. Totals are in the first one's units.
    formulas : dict, optional
        For `group_density` and `group_size`, which all the surveys then share. Without them, the
        surveys' strata or occasions must differ, and the totals run over all of those.
    priors : dict, optional
        For shared parameters, and for a survey's own under their joint names.
    shared : list of str, optional
        Other parameters or multipliers that the surveys which have them have in common. Those
        that are informed by a table that several surveys were given, such as tags, always are.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> full, point = (bd.example("mrds", independence=each) for each in ("full", "point"))
    >>> print(bd.Joint({"ship": full, "plane": point}, {"group_density": "~ 1"}))
    Joint: ship (MRDS) and plane (MRDS), sharing a density surface
    ...
    """

    _design = JointDesign
    _fit_class = JointFit

    def __init__(
        self,
        surveys: Mapping[str, Model],
        formulas: Mapping[str, str] | None = None,
        priors: Mapping[str, object] | None = None,
        shared: Sequence[str] = (),
    ) -> None:
        if not isinstance(surveys, Mapping):
            raise InputError("surveys: they need names. Give {'ship': model, 'plane': other}.")
        given = {name: _arguments_of(model) for name, model in surveys.items()}
        super().__init__(given, formulas, priors, shared)


def _arguments_of(model: object) -> object:
    if not isinstance(model, Model):
        return model
    survey = model._unchanged_survey("Joint")
    return {"design": survey.design.name} | survey.spec.arguments()

"""The `Model` that LCE and Unmatched extend."""

import warnings
from dataclasses import replace

from ...api.model import Model
from ...data.arrays import Floats
from ...data.errors import SurveyWarning
from ...inference.mle import MLE
from .fit import PairedFit, estimator_of
from .strata import EFFECT, with_empty_strata_at_zero


class PairedModel(Model):
    """A model that sums over the pairings of two lists of detections."""

    _fit_class = PairedFit

    def _warnings_at(self, theta: Floats) -> list[str]:
        """Those of a fit's warnings that a single estimate can give."""
        raise NotImplementedError

    def mle(self) -> MLE:
        """Maximise the likelihood. Priors are ignored, but their ranges and fixed values are kept.

        A stratum with no detections has a density of zero.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("lce", priors={"dive_cycle": 110}).mle().converged
        True
        """
        parameters, counts = (
            self._survey.parameters,
            estimator_of(self._survey).survey.stratum_counts,
        )
        if EFFECT not in parameters.blocks or counts.all():
            result = super().mle()
        else:
            priors = with_empty_strata_at_zero(parameters, counts)
            spec = self._unchanged_survey("mle").spec
            result = Model.mle(self._of(self._design.survey(spec, priors)))
            result = replace(result, aic=result.aic + 2 * int((counts == 0).sum()))
        values = {str(name): array.values for name, array in result.estimates.items()}
        for warning in self._warnings_at(parameters.theta(values)):
            warnings.warn(warning, SurveyWarning, stacklevel=2)
        return result

"""After a fit: how much abundance rests on the deviation, and whether the integrals held."""

import numpy as np

from ...data.arrays import Floats
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters, Values
from ...survey.records import Remarks
from .accelerator import Contributions, contributions
from .parameters import SD
from .sightings import TeamSightings

LARGEST_ERROR = 0.002  # in any group's log-likelihood or log p
_DRAWS_CHECKED = 8


def review(
    sightings: TeamSightings,
    parameters: Parameters,
    marginal: Contributions | None,
    thetas: Floats,
    posterior: Values,
) -> Remarks:
    """The design's `Review`."""
    rows = Rows(parameters)
    frame = sightings.covariates.assign(distance=sightings.distance)
    rows.add(SD, frame.iloc[:: 1 + len(frame) // 200])
    log_sds = rows.predictors()
    order = np.argsort([log_sds(theta).mean() for theta in thetas], kind="stable")
    spread = order[np.linspace(0, len(order) - 1, _DRAWS_CHECKED).astype(int)]
    warnings = []
    if marginal is not None:  # the accelerator's. A formula's quadrature has its own check
        finer = contributions(sightings, parameters, fineness=2)
        warnings = _quadrature_warnings(marginal, finer, thetas[spread])
    if not parameters.is_free(SD) or len(order) < 4:
        return Remarks([], warnings)

    quarters = np.array_split(posterior["n_covered"][order], 4)
    note = (
        f"n_covered is {np.median(quarters[0]):,.0f} in the lowest quarter of {SD}'s draws and "
        f"{np.median(quarters[-1]):,.0f} in the highest. Detectability is taken to be normal, and "
        "no survey shows the groups that all observers are bound to miss."
    )
    if sightings.on_watch.sum(axis=1).max() <= 2:
        note += f" Two observers say little about {SD}, so its prior matters: see sensitivity()."
    return Remarks([note], warnings)


def _quadrature_warnings(usual: Contributions, finer: Contributions, thetas: Floats) -> list[str]:
    """A warning if twice the nodes change any of the likelihood's terms."""
    error = max(
        np.abs(usual.likelihood.run(theta)[2] - finer.likelihood.run(theta)[2]).max()
        for theta in thetas
    )
    if error <= LARGEST_ERROR:
        return []
    return [
        f"The numerical integrals are off by as much as {error:.1%}, as detection changes very "
        f"sharply with distance, or {SD} is vast. Lower `truncation`, use a smoother formula, or "
        "narrow the priors."
    ]

"""The public face of the Unmatched design."""

from collections.abc import Mapping, Sequence
from typing import cast

from ...data.arrays import Floats
from ...data.table import Columns, Source
from ..distances.spec import Bins
from ..pairings.model import PairedModel
from .assembly import DESIGN
from .results import ObserverEstimator
from .spec import UnmatchedSpec
from .warnings import fitted_warnings


class Unmatched(PairedModel):
    """Two observers search one line, and nobody decides which of their sightings are duplicates.

    Detection is that of `MRDS`. Each observer records a position along the line with the normal
    error `position_sd`, and a distance with the lognormal error `distance_sd`. The likelihood sums
    exactly over every way of pairing the two lists.

    Parameters
    ----------
    data : path or DataFrame, or a list of two
        A row for each record: `observer`, `distance`, `side` (or a signed distance), `position`
        (or `time`), and perhaps `size`. Two tables, one from each observer, need no `observer`.
    truncation : float or str
        Records beyond this distance are left out.
    max_gap : float or str
        Records farther apart than this along the line cannot be one group. With `speed`, it may
        be a time such as "10 s".
    length : float or str, optional
        The length of a single transect. For several, give each an `effort`.
    effort : table or list of tables, optional
        Transects and strata. A column `start` gives the time at which each transect began.
    speed : float or str, optional
        It turns times into positions. It may instead be a column, with a value for each transect.
    independence : {"point", "limiting", "constant", "full"}
    same : sequence of str
        Columns, such as the species, on which a group's two records must agree. Formulas for
        detection can use them.
    formulas, priors : dict, optional
        For `group_density`, `detection`, `dependence`, `distance_sd`, `distance_bias`,
        `position_sd` and `position_offset` (observer 2's position less observer 1's). A prior for
        `side_sd` allows for mistaken sides near the line. Strata are as in `LCE`.
    sections : table, optional
        Covariates along the line: `start`, `end`, the covariates, and `transect` if several.
    sampled_fraction : {1, 0.5}
        Give 0.5 if the observers watched only one side of the line.
    left, bins, closed, rounding, calibration, multipliers, strata, units, columns : optional
        As for `MRDS`.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> print(bd.example("unmatched"))
    Unmatched: two unmatched observers, point independence, ...
    """

    _design = DESIGN

    def __init__(
        self,
        data: Source | Sequence[Source],
        truncation: float | str | None = None,
        max_gap: float | str | None = None,
        length: float | str | None = None,
        effort: Source | Sequence[Source] | None = None,
        speed: float | str | None = None,
        independence: str = "point",
        same: str | Sequence[str] = (),
        *,
        left: float | str | None = None,
        bins: Bins | None = None,
        closed: str | None = None,
        rounding: float | str | None = None,
        calibration: Source | None = None,
        sections: Source | None = None,
        formulas: Mapping[str, str] | None = None,
        priors: Mapping[str, object] | None = None,
        multipliers: Mapping[str, object] | None = None,
        sampled_fraction: float = 1.0,
        strata: str | None = None,
        units: Mapping[str, str] | None = None,
        columns: Columns | None = None,
    ) -> None:
        spec = UnmatchedSpec(
            data=cast("Source", data),  # `with_tables_read` joins two lists into one table
            truncation=truncation,
            max_gap=max_gap,
            length=length,
            effort=effort,
            speed=speed,
            independence=independence,
            same=same,
            left=left,
            bins=bins,
            closed=closed,
            rounding=rounding,
            calibration=calibration,
            sections=sections,
            formulas=formulas,
            priors=priors,
            multipliers=multipliers,
            sampled_fraction=sampled_fraction,
            strata=strata,
            units=units,
            columns=columns,
        )
        super().__init__(spec)

    def _warnings_at(self, theta: Floats) -> list[str]:
        assert isinstance(self._survey.estimator, ObserverEstimator)
        return fitted_warnings(self._survey.estimator, theta[None])

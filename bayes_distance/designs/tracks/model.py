"""The methods that both designs for tracks have."""

from collections.abc import Sequence
from concurrent.futures import Executor

import pandas as pd

from ...api.model import Model
from ...data.errors import InputError
from .sweep import SHARES, MaskingSweep, sweep_masks
from .tagging import WINDOWS, read_cue_times


class TrackModel(Model):
    """What `MMPP` and `CueHazard` share."""

    def tag_rates(self, windows: float | Sequence[float] = WINDOWS) -> pd.DataFrame:
        """Each tag's cues per second, and the variance over the mean of its counts in windows.

        That ratio is 1 for Poisson cues. It is above 1 for bouts, and below 1 for a steady rhythm.
        The last row pools the tags, each about its own mean.

        Parameters
        ----------
        windows : list of float
            Their lengths, in seconds. A tag that does not last two of them has no ratio.

        Examples
        --------
        >>> import bayes_distance as bd, pandas as pd
        >>> tags = pd.DataFrame({"tag": "A", "time": range(0, 3001, 50)})
        >>> bd.example("cue_hazard", tags=tags, priors=None).tag_rates(100).loc["A"].tolist()
        [60.0, 3000.0, 0.02, 0.0]
        """
        table = self._survey.inputs.others.get("tags")
        if table is None or "Tags" not in self._survey.tables:
            raise InputError("tag_rates: this model has no cue times. Give them as `tags`.")
        return read_cue_times(table.unrecorded(), {}).rates(windows)

    def masking_sweep(
        self,
        shares: Sequence[float] = SHARES,
        *,
        observer: int = 1,
        repeats: int = 20,
        seed: int = 0,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> MaskingSweep:
        """What less double-platform effort would have cost, after Skaug and Frimannslund.

        For each share of the sightings, the other platform is taken off watch with `bd.mask`, and
        the MLE is found again. For comparison both are masked too, which is a smaller survey. If
        the table only marks later duplicates, a survey that is simulated at its MLE is masked.

        Parameters
        ----------
        shares : list of float
            Each is above 0 and at most 1.
        observer : {1, 2}
            The platform that stays on watch, whose strip width is followed.
        repeats : int
            The number of random masks at each share.
        seed, executor, progressbar
            As for `bd.study`.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> model = bd.example("cue_hazard", formulas=None, heterogeneity=None)
        >>> cv = model.masking_sweep([0.75], repeats=2, progressbar=False).table["cv"]
        >>> bool(cv["observer 2", 0.75] > cv["none", 0])
        True
        """
        survey = self._unchanged_survey("masking_sweep")
        return sweep_masks(survey, shares, observer, repeats, seed, executor, progressbar)

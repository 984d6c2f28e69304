"""The Ops for the two likelihoods of tracks."""

from ..kernels.cues import cue_log_likelihood
from ..kernels.mmpp import mmpp_log_likelihood
from .base import ScalarKernelOp


class MatrixExponentialChains(ScalarKernelOp):
    """Tracks and tags under a Markov-modulated Poisson process. See `mmpp_log_likelihood`."""

    kernel = mmpp_log_likelihood


class CueIntegrals(ScalarKernelOp):
    """First sightings and trials under Poisson cues. See `cue_log_likelihood`."""

    kernel = cue_log_likelihood

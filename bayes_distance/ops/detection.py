"""The Op for detection histories and key functions."""

from ..kernels.detection import detection_terms
from .base import ScalarKernelOp


class DetectionTerms(ScalarKernelOp):
    """A weighted sum of log detection chances. See `detection_terms`."""

    kernel = detection_terms

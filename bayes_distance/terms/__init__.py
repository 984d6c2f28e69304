"""The terms. Each is something that several designs can add, and declares all of itself."""

from ..survey.survey import Term
from .calibration import Calibration
from .counts import TransectCounts
from .intervals import Intervals
from .locations import Locations
from .overdispersion import Overdispersion
from .species import Unidentified
from .tags import ShapeOfBouts, Tagging
from .time_in_view import TimeInView

# A term that is listed here is an argument of every design that it suits. Their observations are
# in this order, and the last two act on all that come before them.
TERMS: list[type[Term]] = [
    TimeInView,
    Intervals,
    Tagging,
    ShapeOfBouts,
    Calibration,
    Locations,
    Unidentified,
    Overdispersion,
    TransectCounts,
]

"""The columns that have none of our names: what their headers and their values suggest."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from .arrays import Floats, Integers
from .columns import IF_ASKED_FOR, MAY_BE_LISTS, SPELLINGS, words
from .errors import InputError
from .table import Table

# The columns that have none of our names, with what their headers hint at.
#
# A header is never more than a hint. The patterns match a whole one, once `words` has made it
# lower-case words between spaces.

_GROUP = r"(cluster|clust|group|grp|pod|school|herd|flock|covey|party|troop|pack)"
_HOW_MANY = r"(n|no|nr|nb|num|number|count|total|tot)"
SIZE = re.compile(
    rf"({_GROUP} ?)?(size|sz|siz)( \w+)?|{_GROUP}s?|(\w+ )+(size|count)|{_HOW_MANY}( ?of)?( \w+)?"
    rf"|{_HOW_MANY}?(indiv\w*|inds?|animals|birds)|best ?(est\w*|size|count)?|adults|counts"
)
_CLASS = (
    r"(adults?|ad|subadults?|juveniles?|juvs?|young|immatures?|matures?|males?|females?|calf|calves"
    r"|pups?|cubs?|chicks?|fawns?|lambs?|kids|yearlings?|bulls|cows|bucks|does|unsexed|unclassified)"
)
PART_OF_SIZE = re.compile(
    rf"({_HOW_MANY} ?(of )?)?{_CLASS}( {_CLASS})?( (in )?{_GROUP}| {_HOW_MANY})?"
)
FREQUENCY = re.compile(rf"freq|frequency|tally|({_HOW_MANY} ?(of )?)?(sightings|detections)")
ANGLE = re.compile(r"(?!.*(wind|swell|sun|glare|travel|swim|vert))(.*(angle|bearing).*|ang|theta)")
_LENGTH_UNIT = r"( ?(km|m|nm|nmi|mi|miles))?"
EFFORT = re.compile(
    rf"((line|transect|trans|segment|seg|track|leg|total) ?)?(length|len|l){_LENGTH_UNIT}"
    r"|(\w+ )?effort( \w+)?|eff|km( \w+)?|(distance|dist) (walked|flown|surveyed|travell?ed).*"
)
VISITS = re.compile(rf"({_HOW_MANY} ?(of )?)?(visits|repeats|passes|replicates|times walked)")
AREA = re.compile(r"(\w+ )?area ?(\w+ ?){0,2}|km2|sq ?km|ha|hectares")
STRATUM = re.compile(r"(survey )?(strat|strata|stratum|region|block)( ?(id|name|label|code|no))?")
FRACTION = re.compile(
    r"(sampl(e|ed|ing) ?)?(fraction|frac)( ?(sampled|searched|surveyed))?|samp ?frac(tion)?"
    r"|(prop|proportion|share) ?(sampled|searched|surveyed|covered|visible)|coverage"
    r"|(n )?sides( searched| surveyed)?"
)
MULTIPLIER = re.compile(
    r"(?!.*\b(se|sd|cv|df|var|lcl|ucl)\b)"
    r"((\w+ )?(multipliers?|mult|divisor)( ?\w+)?|correction( ?factor)?|avail(ability)?( bias)?"
    r"|g ?0|(\w+ )?(cue|call|song|blow|decay|production|creation|defa?ecation|deposition"
    r"|disappearance) ?(rate|time|days)( \w+)*|(\w+ )?decay)"
)
ON_EFFORT = re.compile(r"(on|off|on off) ?effort|effort ?(status|type|mode)")
# Labels, conditions and measurements, whose values may be like counts of animals.
NOT_ANIMALS = re.compile(
    r"(obs|sighting) ?(no|nr|num|number)?|"
    r".*\b(id|label|code|observers?|visits?|cues?|sample|cell|grid|body|segment|strip|plot|area"
    r"|transects?|lines?|points?|days?|lat|coord|prey|patch|swell|wave|fleet|vessel"
    r"|beaufort|bft|sea|wind|cloud|glare|rain|noise|visibility|cover|height|depth|age|class"
    r"|behaviou?r|habitat|interval|min|minutes?|hours?|time|period|band)\b.*"
)
OF_SIGHTINGS = re.compile(
    r".*\b(obs|sightings?)\b.*"
)  # which may count sightings, or their animals
NOT_ANGLES = re.compile(
    r".*\b(aspect|heading|course|slope|sun|travel|swim\w*|canopy|pct|percent)\b.*"
)
# What a table may be sorted by, within one search of each transect.
NOT_PASSES = re.compile(
    r".*\b(sp|spp|species|taxon|name|sex|age|class|band|bin|interval|min|minutes?|segment|platform"
    r"|side|cue|true|detect\w*|method|type|kind|size|behaviou?r)\b.*"
)


@dataclass(frozen=True)
class Spare:
    """One such column of a table."""

    table: Table
    header: str

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        """Whether the header is one that `pattern` describes."""
        return pattern.fullmatch(words(self.header)) is not None

    @cached_property
    def _cells(self) -> tuple[np.ndarray, Floats]:
        """Every row's label and number. A cell such as '10+' has one, if most of the others do."""
        alone = self.table.column(self.header)
        try:
            labels = alone.labels("x", optional=True)
        except InputError:  # a workbook's formulas with no saved values
            return np.full(len(alone), ""), np.full(len(alone), np.nan)
        try:
            return labels, alone.numbers("x", optional=True)
        except InputError:
            starts = (re.match(r"[0-9]+(\.[0-9]+)?(?![0-9:/.-])", label) for label in labels)
            numbers = np.array([start[0] if start else np.nan for start in starts], dtype=float)
        are_most = np.isfinite(numbers).sum() > 0.8 * (labels != "").sum()
        return labels, numbers if are_most else np.full(len(labels), np.nan)

    @property
    def labels(self) -> np.ndarray:
        """Those of the cells that are filled in."""
        return self._cells[0][self._cells[0] != ""]

    @property
    def numbers(self) -> Floats:
        """Those of the cells that hold one."""
        return self._cells[1][np.isfinite(self._cells[1])]

    def at(self, rows: Integers) -> Floats:
        """The numbers at `rows`, with NaN where there is none."""
        return self._cells[1][rows]

    @property
    def is_positive(self) -> bool:
        """Whether it holds numbers, none negative and some above zero."""
        return bool((self.numbers >= 0).all() and (self.numbers > 0).any())

    @property
    def is_factor(self) -> bool:
        """Whether multiplying by it would change anything."""
        return self.is_positive and bool((self.numbers != 1).any())

    def warning(self, looks_like: str, consequence: str, remedy: str) -> str:
        """The warning, in the words that every kind shares."""
        return (
            f"{self.table.name}: the column '{self.header}' looks like {looks_like}, but is not "
            f"used as such, so {consequence}. {remedy}"
        )

    def naming(self, name: str) -> str:
        """The remedy of reading it as our `name`."""
        return (
            f"Give columns={{'{name}': {self.header!r}}} to use it, or columns={{'{name}': None}} "
            "if it is something else."
        )


def spare_columns(table: Table) -> Iterator[Spare]:
    """The columns that nothing of ours is read from. A formula may use them."""
    taken = {header for name in SPELLINGS for header in table.candidates(name)}
    taken |= {
        header for header, name in table.read_as.items() if name in (*MAY_BE_LISTS, *IF_ASKED_FOR)
    }
    for header in table.cells.columns.drop_duplicates(keep=False):
        if header not in taken:
            yield Spare(table, header)


# What a column's values show it to be, whatever its header says.
#
# Each function takes a value for each sighting, in the table's order.
# docs/validation/false-alarms.md gives how often they err.

FEWEST = 20  # sightings, before a pattern in their values means anything
_MOST_PASSES = 12


def belongs_to_sightings(values: Floats, transect: Integers) -> bool:
    """Whether a sighting's value is unlike the one before, as a condition or a number is not."""
    order = np.argsort(transect, kind="stable")
    values, are_neighbours = values[order], np.diff(transect[order]) == 0
    if are_neighbours.sum() < FEWEST / 2:
        are_neighbours[:] = True
    steps = np.diff(values)[are_neighbours]
    # For independent values, the mean squared step is twice the variance.
    return bool(np.mean(steps**2) > values.var() and np.mean(steps == 1) < 0.6)


def are_counts(values: Floats, transect: Integers) -> bool:
    """Whether they are whole numbers that start low and thin out, as codes and times do not."""
    if len(values) < FEWEST or (values % 1).any() or len(np.unique(values)) < 3:
        return False
    middle = np.median(values)
    is_skewed = middle <= 8 or values.mean() > 1.1 * middle  # large groups differ most upwards
    if not is_skewed or not 0 <= values.min() <= max(2, middle / 4):
        return False
    third = np.ptp(values) / 3
    low, high = (values < values.min() + third).sum(), (values > values.max() - third).sum()
    thins_out = high <= len(values) / 5 and special.bdtr(high, low + high, 0.5) < 0.02
    return bool(thins_out) and belongs_to_sightings(values, transect)


def are_clock_positions(values: Floats) -> bool:
    """Whether they lie on both sides of 12 o'clock, and seldom behind."""
    if len(values) < FEWEST or (2 * values % 1).any() or values.min() < 0 or values.max() > 12:
        return False
    right, left = np.mean(values <= 3), np.mean((values >= 9) & (values < 12))
    return bool(min(right, left) > 0.15 and np.mean((values > 4) & (values < 8)) < 0.1)


def are_angles(values: Floats, distance: Floats) -> bool:
    """Whether they span a quarter, half or whole turn, or are the angles of these radial distances.

    Detection falls away from the line, so far sightings lie nearly ahead.
    """
    largest = np.abs(values).max(initial=0)
    if len(values) < FEWEST or not 45 <= largest <= 360 or len(set(values)) < 5:
        return False
    for turn in (90, 180, 360):
        reaches_end = 0.94 * turn <= largest <= turn and np.mean(abs(values) > turn / 2) > 0.15
        if reaches_end and values.min() < 0.15 * turn:
            return True
    across = np.abs(np.sin(np.radians(values)))
    return rank_correlation(across, distance) * np.sqrt(len(values)) < special.ndtri(0.002)


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's, or 0 if either is constant."""
    if not np.ptp(first) or not np.ptp(second):
        return 0.0
    return float(pd.Series(first).rank().corr(pd.Series(second).rank()))


def splits_into_passes(labels: np.ndarray, transect: Integers) -> bool:
    """Whether each transect's rows run through the same few labels, one block after another.

    Kinds of animal come in no order. Conditions come in blocks, but differ between transects.
    """
    order = np.argsort(transect, kind="stable")
    code, transect = pd.factorize(labels[order])[0], pd.factorize(transect[order])[0]
    if not 1 <= code.max(initial=0) < _MOST_PASSES:
        return False
    counts = np.zeros((transect.max() + 1, code.max() + 1))
    np.add.at(counts, (transect, code), 1)
    rows, share = counts.sum(axis=1), counts.sum(axis=0) / len(code)
    # The changes of label within transects: as found, the fewest possible, and if shuffled.
    changes = ((np.diff(code) != 0) & (np.diff(transect) == 0)).sum()
    fewest = ((counts > 0).sum(axis=1) - 1).sum()
    in_no_order = (rows - (counts**2).sum(axis=1) / rows).sum()
    if_spread_evenly = ((1 - (1 - share) ** rows[:, None]).sum(axis=1) - 1).sum()
    are_blocks = in_no_order - fewest >= 8 and changes - fewest <= (in_no_order - fewest) / 10
    are_alike = np.median(share) >= share.max() / 3  # unlike sorted sizes, which thin out
    return bool(are_blocks and are_alike and fewest >= max(0.75 * if_spread_evenly, 2))


def fills_a_grid(band: Floats, transect: Integers) -> bool:
    """Whether nearly every transect has the same number of rows in each band of distance."""
    counts = pd.crosstab(transect, band).to_numpy()
    return min(counts.shape) > 1 and len(counts) >= 5 and np.mean(np.ptp(counts, 1) == 0) >= 0.9


def have_equal_rows(transect: Integers) -> bool:
    """Whether nearly every transect has the same number of rows, and that is several."""
    rows = np.unique(transect, return_counts=True)[1]
    return bool(len(rows) >= 5 and np.median(rows) > 1 and np.mean(rows == np.median(rows)) >= 0.9)


def probability_of_rise(distance: Floats) -> float:
    """The probability of so few `distance`s near 0, if their density nowhere rises.

    Of those below the median, at least a third should then lie in the nearest third. A distance
    on a limit counts as half, since it may be rounded or be the middle of a bin.
    """
    median = np.quantile(distance, 0.5, method="higher")
    nearer = np.unique(distance[(distance > 0) & (distance < median)])
    if len(distance) < FEWEST or not len(nearer):
        return 1.0
    cut = nearer[np.abs(nearer - median / 3).argmin()]
    near, within = ((distance < x).sum() + (distance == x).sum() / 2 for x in (cut, median))
    return float(special.betainc(within - near, near + 1, 1 - cut / median))

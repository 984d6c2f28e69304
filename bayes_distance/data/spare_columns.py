"""The columns that have none of our names, with what their headers hint at.

A header is never more than a hint. The patterns match a whole one, once `words` has made it
lower-case words between spaces.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Integers
from .columns import MAY_BE_LISTS, SPELLINGS, words
from .errors import InputError
from .table import Table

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
    taken |= {header for header, name in table.read_as.items() if name in MAY_BE_LISTS}
    for header in table.cells.columns.drop_duplicates(keep=False):
        if header not in taken:
            yield Spare(table, header)

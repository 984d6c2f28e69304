"""Columns that are not read, but whose headers and values suggest that they bear on the total."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .columns import MAY_BE_LISTS, SPELLINGS, fold, words
from .errors import InputError, is_number
from .forms import looks_tallied
from .table import Table

# The patterns match a whole header, once `words` has made it lower-case words between spaces.
_GROUP = r"(cluster|clust|group|grp|pod|school|herd|flock|covey|party|troop|pack)"
_HOW_MANY = r"(n|no|nr|nb|num|number|count|total|tot)"
_SIZE = re.compile(
    rf"({_GROUP} ?)?(size|sz|siz)( \w+)?|{_GROUP}s?|(\w+ )+(size|count)|{_HOW_MANY}( ?of)?( \w+)?"
    rf"|{_HOW_MANY}?(individuals?|indiv|inds?|animals|birds)|(best|adults|counts|qty|quantity)"
    r"|best ?(est|estimate|size|count)|gs|gsize|csize|abundance|anzahl|effectif|taille|cantidad"
)
_CLASS = (
    r"(adults?|ad|subadults?|juveniles?|juvs?|young|immatures?|matures?|males?|females?|calf|calves"
    r"|pups?|cubs?|chicks?|fawns?|lambs?|kids|yearlings?|bulls|cows|bucks|does|unsexed|unclassified)"
)
_PART_OF_SIZE = re.compile(
    rf"({_HOW_MANY} ?(of )?)?{_CLASS}( {_CLASS})?( (in )?{_GROUP}| {_HOW_MANY})?"
)
_FREQUENCY = re.compile(rf"freq|frequency|tally|({_HOW_MANY} ?(of )?)?(sightings|detections)")
_ANGLE = re.compile(
    r"((sighting|radial|rel|relative) )?(angle|ang|bearing|theta)( ?(deg|degrees))?"
)
_RADIAL = re.compile(r"r|(radial|rad|sighting|sight) ?(distance|dist)( \w+)?|radial|radius|range")
_NOT_SIZE = re.compile(
    r"\b(id|label|code|obs|observers?|visits?|cues?|sample|cell|grid|body|segment|strip|plot|area"
    r"|transects?|lines?|points?|sightings?|days?|lat|coord|prey|patch|swell|wave|fleet|vessel)\b"
)
_LENGTH_UNIT = r"( ?(km|m|nm|nmi|mi|miles))?"
_EFFORT = re.compile(
    rf"((line|transect|trans|segment|seg|track|leg|total) ?)?(length|len|l){_LENGTH_UNIT}"
    r"|(\w+ )?effort( \w+)?|eff|km( \w+)?|(distance|dist) (walked|flown|surveyed|travell?ed).*"
)
_VISITS = re.compile(rf"({_HOW_MANY} ?(of )?)?(visits|repeats|passes|replicates|times walked)")
_AREA = re.compile(r"(\w+ )?area ?(\w+ ?){0,2}|km2|sq ?km|ha|hectares")
_STRATUM = re.compile(r"(survey )?(strat|strata|stratum|region|block)( ?(id|name|label|code|no))?")
_FRACTION = re.compile(
    r"(sampl(e|ed|ing) ?)?(fraction|frac)( ?(sampled|searched|surveyed))?|samp ?frac(tion)?"
    r"|(prop|proportion|share) ?(sampled|searched|surveyed|covered|visible)|coverage"
    r"|(n )?sides( searched| surveyed)?"
)
_MULTIPLIER = re.compile(
    r"(\w+ )?(multipliers?|mult|divisor)( ?\w+)?|correction( ?factor)?|avail(ability)?( bias)?|g ?0"
    r"|(\w+ )?(cue|call|song|blow|decay|production|creation|defa?ecation|deposition"
    r"|disappearance) ?(rate|time|days)( \w+)*|(\w+ )?decay"
)
_PRECISION = re.compile(r"\b(se|sd|cv|df|var|lcl|ucl)\b")
_ON_EFFORT = re.compile(r"(on|off|on off) ?effort|effort ?(status|type|mode)")
_MOST_BANDS = 12


@dataclass(frozen=True)
class Settings:
    """What the arguments already say. None is for an argument that the design does not have."""

    in_formulas: frozenset[str]
    with_priors: frozenset[str]
    has_length: bool
    has_bins: bool
    is_on_lines: bool  # and with perpendicular distances
    fraction: object
    multipliers: Mapping[str, object] | None


@dataclass(frozen=True)
class Spare:
    """A column that has none of our names. `numbers` is empty unless every value is one."""

    table: Table
    header: str
    labels: np.ndarray
    numbers: np.ndarray

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        """Whether the header is one that `pattern` describes."""
        return pattern.fullmatch(words(self.header)) is not None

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


def read_settings(arguments: Mapping[str, object], in_formulas: set[str]) -> Settings:
    """The `Settings` of a model's arguments, which are checked elsewhere."""
    priors, fraction = arguments.get("priors"), arguments.get("sampled_fraction")
    given = arguments.get("multipliers")
    multipliers = given if isinstance(given, Mapping) else {}
    return Settings(
        in_formulas=frozenset(map(fold, in_formulas)),
        with_priors=frozenset(map(fold, priors) if isinstance(priors, Mapping) else ()),
        has_length=arguments.get("length") is not None,
        has_bins=arguments.get("bins") is not None,
        is_on_lines="bins" in arguments and arguments.get("transect", "line") == "line",
        fraction=fraction,
        multipliers=multipliers if "multipliers" in arguments else None,
    )


def _spare_columns(table: Table) -> Iterator[Spare]:
    """The columns with a suggestive header that nothing of ours is read from."""
    patterns: tuple[re.Pattern[str], ...]
    patterns = (_SIZE, _EFFORT, _VISITS, _AREA, _STRATUM, _FRACTION, _MULTIPLIER, _ON_EFFORT)
    patterns += (_PART_OF_SIZE, _FREQUENCY)
    taken = {header for name in SPELLINGS for header in table.candidates(name)}
    taken |= {header for header, name in table.read_as.items() if name in MAY_BE_LISTS}
    for header in table.cells.columns[~table.cells.columns.duplicated(keep=False)]:
        if header in taken or not any(pattern.fullmatch(words(header)) for pattern in patterns):
            continue
        alone = Table(table.cells[[header]], table.name, {"x": header}, table.separator)
        labels = alone.labels("x", optional=True)
        filled = labels != ""
        try:
            numbers = alone.numbers("x", np.flatnonzero(filled))
        except InputError:
            numbers = _leading_numbers(labels[filled])
        yield Spare(table, header, labels[filled], numbers)


def _leading_numbers(labels: np.ndarray) -> np.ndarray:
    """The numbers in a column such as '3', '10+', '?', or none if it is mostly words."""
    found = [match[0] for label in labels if (match := re.match(r"[0-9]+(\.[0-9]+)?", label))]
    return np.array(found if len(found) > 0.8 * len(labels) else [], dtype=float)


def _holds_sizes(spare: Spare) -> bool:
    """Sizes repeat and come in no order, unlike the numbers that label groups."""
    if not spare.is_named(_SIZE) or _NOT_SIZE.search(words(spare.header)) or not spare.is_factor:
        return False
    distinct = len(np.unique(spare.numbers))
    counts_up = distinct > 5 and np.isin(np.diff(spare.numbers), (0, 1)).all()
    one_to_a_row = distinct == len(spare.numbers) > 5 and np.ptp(spare.numbers) < 2 * distinct
    return bool(spare.numbers.max() > 1 and not counts_up and not one_to_a_row)


def _name_it(name: str, spare: Spare) -> str:
    return (
        f"Give columns={{'{name}': {spare.header!r}}} to use it, or columns={{'{name}': None}} "
        "if it is something else."
    )


def _unread_sizes(spares: Sequence[Spare], data: Table, has_bands: bool) -> Iterator[str]:
    """Warnings for columns of the sightings that may count animals, or count sightings."""
    sizes = [spare for spare in spares if _holds_sizes(spare)]
    tallies = [spare for spare in spares if spare.is_named(_FREQUENCY) and spare.is_factor]
    tallies = [spare for spare in tallies if not (spare.numbers % 1).any()]
    parts = [spare for spare in spares if spare.is_named(_PART_OF_SIZE) and spare.is_positive]
    own = [part for header in data.candidates("size") for part in header.split(" + ")]
    is_open = "frequency" not in data.ignored and "frequency" not in data.lists
    if is_open and (tallies or sizes or len(own) == 1) and has_bands and looks_tallied(data):
        if spare := next(iter([*tallies, *sizes]), None):
            remedy = _name_it("frequency", spare)
            yield spare.warning("a count of sightings", "each row is one sighting", remedy)
            return
        yield (
            f"{data.name}: '{own[0]}' is read as the size of one group, but no transect has two "
            "rows at one distance, as in a table of counts by band. Abundance is then wrong: give "
            f"columns={{'frequency': {own[0]!r}}} in place of 'size'. If each row is one group, "
            "give columns={'frequency': None}."
        )
    elif is_open and has_bands:
        for spare in tallies:
            remedy = _name_it("frequency", spare)
            yield spare.warning("a count of sightings", "each row is one sighting", remedy)
    if "size" in data.ignored:
        return
    if own:
        if parts and all(_PART_OF_SIZE.fullmatch(words(header)) for header in own):
            remedy = f"Give columns={{'size': {[*own, *(p.header for p in parts)]}}}, or remove it."
            yield parts[0].warning("part of a group's size", "those animals are left out", remedy)
        return
    consequence = "every group is taken to be one animal"
    totals = [spare for spare in sizes if not spare.is_named(_PART_OF_SIZE)]
    if len(parts) > 1 and not totals:
        remedy = (
            f"Give columns={{'size': {[part.header for part in parts]}}} for their sum, or "
            "columns={'size': None} if they are something else."
        )
        yield parts[0].warning("part of a group's size", consequence, remedy)
        return
    for spare in totals or [part for part in parts if part.numbers.max() > 1]:
        remedy = _name_it("size", spare)
        if has_bands:
            remedy += " If it counts separate sightings in a band, name it 'frequency' instead."
        yield spare.warning("a group size", consequence, remedy)


def _has_bands(data: Table, settings: Settings) -> bool:
    """Whether distances are in bands, or take as few values as the middles of bands do."""
    if settings.has_bins or data.candidates("distbegin"):
        return True
    return any(
        data.cells[[h]].iloc[:, 0].nunique() <= _MOST_BANDS for h in data.candidates("distance")
    )


def _unread_angle(data: Table) -> Iterator[str]:
    """A warning if `distance` stands beside an angle, and so may be radial."""
    distance = next(iter(data.candidates("distance")), None)
    headers = {header: words(header) for header in data.cells.columns.drop_duplicates(keep=False)}
    angles = [header for header, name in headers.items() if _ANGLE.fullmatch(name)]
    if distance is None or not angles or "angle" in data.ignored or "r" in data.columns:
        return
    radial = [h for h, name in headers.items() if _RADIAL.fullmatch(name) and h != distance]
    if radial or re.search(r"perp|^pd$|^x$", words(distance)) or len({*data.text(angles[0])}) < 3:
        return
    yield (
        f"{data.name}: '{distance}' is read as the perpendicular distance, but beside "
        f"'{angles[0]}' it may be radial. Abundance is then too low: give "
        f"columns={{'r': {distance!r}, 'angle': {angles[0]!r}}}, with the angle in degrees from "
        "the line. If it is perpendicular, give columns={'angle': None}."
    )


def _unread_names(
    spares: Sequence[Spare], tables: Sequence[Table], settings: Settings
) -> Iterator[str]:
    """Warnings for columns that could fill one of our names that no table has."""

    def lacks(name: str) -> bool:
        return not any(table.candidates(name) or name in table.ignored for table in tables)

    has_effort = any(table.candidates("effort") for table in tables)
    for spare in spares:
        is_covariate = fold(spare.header) in settings.in_formulas
        if is_covariate:
            continue
        elif spare.is_named(_ON_EFFORT):
            if len(set(spare.labels)) > 1:
                remedy = "Remove the rows that were off effort, or else the column."
                yield spare.warning("a record of being on effort", "every row counts", remedy)
        elif lacks("effort") and (spare.is_named(_EFFORT) or spare.is_named(_VISITS)):
            if spare.is_positive and not settings.has_length:
                consequence = "abundance is that of the covered strip alone"
                yield spare.warning("effort", consequence, _name_it("effort", spare))
        elif has_effort and spare.is_named(_VISITS):
            if spare.is_factor and not _repeats_effort(spare):
                remedy = "Multiply the effort by it, if that is not yet done, and remove it."
                yield spare.warning("a number of visits", "effort is taken as it stands", remedy)
        elif lacks("area") and spare.is_named(_AREA):
            if spare.is_positive:
                consequence = "there is no abundance for the region"
                yield spare.warning("an area", consequence, _name_it("area", spare))
        elif lacks("stratum") and has_effort and _holds_strata(spare):
            consequence = "all transects are pooled in one area"
            yield spare.warning("a stratum", consequence, _name_it("stratum", spare))


def _holds_strata(spare: Spare) -> bool:
    return spare.is_named(_STRATUM) and len(set(spare.labels)) > 1


def _repeats_effort(spare: Spare) -> bool:
    """Whether the column is a copy of the effort, as visits to points may be."""
    table = spare.table.unrecorded()
    return table.has("effort") and np.array_equal(table.labels("effort"), spare.labels)


def _unread_factors(spares: Sequence[Spare], settings: Settings) -> Iterator[str]:
    """Warnings for columns that only an argument can bring into the total."""
    given = [settings.fraction, *(settings.multipliers or {}).values()]
    named = {fold(column) for column in given if isinstance(column, str)}
    elsewhere = settings.in_formulas | settings.with_priors | named
    factors = [s for s in spares if s.is_factor and fold(s.header) not in elsewhere]
    by_hand = "This design has no argument for it: correct the result yourself, and remove it."
    for spare in factors:
        counts_sides = "sides" in words(spare.header)
        shares = spare.numbers / 2 if counts_sides else spare.numbers
        if spare.is_named(_FRACTION) and not _is_given(shares, settings.fraction):
            remedy = f"Give sampled_fraction={spare.header!r}, or remove the column."
            if counts_sides or shares.max() > 1:
                remedy = "Turn it into a share from 0 to 1, and name it in `sampled_fraction`."
            yield spare.warning(
                "a sample fraction",
                "it has no bearing on the area that is taken to have been searched",
                by_hand if settings.fraction is None else remedy,
            )
    multipliers = {
        fold(spare.header): spare
        for spare in factors
        if spare.is_named(_MULTIPLIER) and not _PRECISION.search(words(spare.header))
    }
    others = [
        value for value in (settings.multipliers or {}).values() if not isinstance(value, str)
    ]
    by_stratum = any(isinstance(value, Mapping) and "distribution" not in value for value in others)
    for spare in multipliers.values():
        if len(multipliers) > len(others) or (np.ptp(spare.numbers) > 0 and not by_stratum):
            name = re.sub(r"\W+", "_", words(spare.header))
            remedy = f"Give multipliers={{{name!r}: {spare.header!r}}}, or remove the column."
            if re.search("mult|correction", name):  # such a number may be meant to multiply
                remedy = (
                    "`multipliers` divide abundance, so give it there, or its reciprocal if it "
                    "should multiply. Otherwise remove the column."
                )
            yield spare.warning(
                "a multiplier",
                "abundance may lack that correction",
                by_hand if settings.multipliers is None else remedy,
            )


def _is_given(shares: np.ndarray, fraction: object) -> bool:
    """Whether `sampled_fraction` has the values of a column of `shares`."""
    if isinstance(fraction, str):
        return True
    values = [*fraction.values()] if isinstance(fraction, Mapping) else [fraction or 1]
    given = np.array([value for value in values if is_number(value)], dtype=float)
    return bool(np.isclose(shares[:, None], given, rtol=0.02).any(axis=1).all())


def lookalike_warnings(tables: Sequence[Table], settings: Settings) -> list[str]:
    """A warning for each unread column that may change the total. The sightings come first."""
    spares = [spare for table in tables for spare in _spare_columns(table)]
    data = tables[0]
    return [
        *_unread_sizes(
            [spare for spare in spares if spare.table is data], data, _has_bands(data, settings)
        ),
        *(_unread_angle(data) if settings.is_on_lines else ()),
        *_unread_names(spares, tables, settings),
        *_unread_factors(spares, settings),
    ]

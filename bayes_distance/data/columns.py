"""Our column names, and the spellings under which each is found without being told."""

import re

MOST_OBSERVERS = 20
SEEN = tuple(f"seen{j + 1}" for j in range(MOST_OBSERVERS))
OWN_DISTANCES = tuple(f"distance{j + 1}" for j in range(MOST_OBSERVERS))
MEASURED = "geometry_metres"  # a column that a GeoDataFrame of transects is given

SPELLINGS: dict[str, tuple[str, ...]] = {
    "object": (),
    "observer": (),
    "detected": (),
    "distance": (),
    "distbegin": (),
    "distend": (),
    **dict.fromkeys(SEEN, ()),
    **dict.fromkeys(OWN_DISTANCES, ()),
    "match": (),
    "true": (),
    "recorded": (),
    "size": ("group size", "cluster size"),
    "stratum": ("Region.Label",),
    "transect": ("Sample.Label",),
    "effort": (),
    "area": (),
    "covered_area": ("segment.area",),
    MEASURED: (),
    "position": (),
    "side": (),
    "camera": (),
    "lag": (),
    "half_width": (),
    "start": (),
    "end": (),
    "x": (),
    "y": (),
    "forward": (),
    "r": (),
    "angle": (),
    "speed": (),
    "on_watch": (),
    "tag": (),
    "time": (),
    "duplicate": (),
    "surface": (),
    "duration": (),
}

# These are read only with the argument that needs them, and are otherwise ordinary covariates.
IF_ASKED_FOR = ("depth", "interval", "minute", "species")
# These are never found by their spelling. `columns` must name them.
DECLARED_ONLY = ("occasion", "frequency", "cue")
MAY_BE_LISTS = ("occasion", "frequency", "size")


def words(header: str) -> str:
    """'groupSize (n)' as 'group size n'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:80])
    return " ".join(re.findall(r"[^\W_]+", spaced)).casefold()


def fold(name: object) -> str:
    """A header without its letter case, spaces, dots and underscores."""
    return re.sub(r"[\s._]+", "", str(name)).casefold()


def spellings(name: str) -> set[str]:
    """The folded headers that stand for `name`."""
    return {fold(name), *map(fold, SPELLINGS.get(name, ()))}


KNOWN_HEADERS = frozenset().union(*map(spellings, SPELLINGS))

"""How the factors of a formula are coded: by contrasts, or with a column for every level."""

import re
from collections.abc import Collection, Sequence

type Term = tuple[str, ...]
type FullyCoded = set[tuple[Term, str]]  # a term, and a factor that keeps every level in it

# It ends the formulas of fits saved before format 3, whose coefficients must keep their meaning.
EARLIER_CODING = " # coded_as_in_0.2"

_DAY = r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}-\d\d|\d{1,2}[- ]?[a-z]{3,9}[- ]?\d{2,4})"
_WORDED_DAY = r"[a-z]{3,9}\.? \d{1,2},? \d{4}"
_CLOCK = r"\d{1,3}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?"
_DURATION = rf"(-?\d+ days?,? ?\+?({_CLOCK})?|{_CLOCK})"
_TIME = re.compile(rf"({_DAY}|{_WORDED_DAY})([ t]{_CLOCK})?|{_DURATION}", re.IGNORECASE)


def fully_coded(terms: Sequence[Term], factors: Collection[str], intercept: bool) -> FullyCoded:
    """R's rule: a factor drops its first level if an earlier term contains the rest of its own.

    Terms count as earlier if they have fewer variables, and then in the order written.
    """
    ordered = sorted(terms, key=len)
    full: FullyCoded = set()
    lacks_baseline = not intercept
    for k, term in enumerate(ordered):
        for factor in (label for label in term if label in factors):
            rest = set(term) - {factor}
            beyond = [set(earlier) - rest for earlier in ordered[:k] if rest <= set(earlier)]
            if rest and not beyond:
                full.add((term, factor))
            elif lacks_baseline and not any(extra <= set(factors) for extra in beyond):
                # With no intercept, the first factor whose first level is not yet spanned keeps it.
                full.add((term, factor))
                lacks_baseline = False
    return full


def fully_coded_earlier(
    terms: Sequence[Term], factors: Collection[str], intercept: bool
) -> FullyCoded:
    """The rule of `EARLIER_CODING`: the rest of the term must itself be a term."""
    present = {frozenset(term) for term in terms}
    full = {
        (term, label)
        for term in terms
        for label in term
        if label in factors and len(term) > 1 and frozenset(term) - {label} not in present
    }
    alone = [(term, term[0]) for term in terms if len(term) == 1 and term[0] in factors]
    return full if intercept else full.union(alone[:1])


def are_times(levels: Sequence[str]) -> bool:
    """Whether a factor's levels are all dates, times of day or durations."""
    return all(map(_TIME.fullmatch, levels))

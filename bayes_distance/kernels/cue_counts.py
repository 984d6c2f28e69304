"""The cue-hazard likelihood with the counts on transects. `counts` describes the added arrays."""

from .counts import count_terms, joined, split
from .cue_tables import cue_log_p, tabulated_cue_log_likelihood
from .jit import Floats, Ints, kernel


@kernel
def cues_with_counts(
    eta: Floats,
    spec: Ints,
    pull: Floats,
    areas: Ints,
    blocks: Ints,
    across: Floats,
    rate_rule: Floats,
    level_rule: Floats,
    scale_rule: Floats,
    points: Floats,
    cues: Ints,
    bounds: Ints,
    outcomes: Ints,
    order: Ints,
    groups: Ints,
    slots: Ints,
    directions: Floats,
    reach: Floats,
    pattern: Ints,
    sizes: Ints,
    transects: Ints,
    crossed: Ints,
    detected: Ints,
) -> tuple[float, Floats]:
    """The log-likelihood and its gradient. The counts' rows are the first of the patterns.

    The counts pull on each pattern's log p as its animals do, so one backward pass serves both.
    """
    of_tracks, unused, of_counts = split(eta, sizes)
    arrays = areas, blocks, across, rate_rule, level_rule, scale_rule, points, cues, bounds
    table = order, groups, slots, directions, reach
    log_p = cue_log_p(of_tracks, pull[:0], spec, *arrays, outcomes, *table)[0]
    counted, on_counts, both, _, _ = count_terms(of_counts, log_p, transects, crossed, detected)
    for k in range(len(pull)):
        both[k] += pull[k]
    given_seen, on_tracks, _, _, _ = tabulated_cue_log_likelihood(
        of_tracks, spec, both, *arrays, outcomes, *table, pattern
    )
    return given_seen + counted, joined(on_tracks, unused, on_counts)

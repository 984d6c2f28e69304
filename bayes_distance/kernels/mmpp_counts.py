"""The MMPP likelihood with the counts on transects. `counts` describes the added arrays."""

from .counts import count_terms, joined, split
from .jit import Floats, Ints, kernel
from .mmpp_tables import mmpp_log_p, tabulated_mmpp_log_likelihood


@kernel
def mmpp_with_counts(
    eta: Floats,
    spec: Ints,
    pull: Floats,
    areas: Ints,
    lines: Ints,
    blocks: Ints,
    across: Floats,
    mixture: Floats,
    points: Floats,
    status: Ints,
    length: Floats,
    is_cue: Ints,
    cues: Ints,
    bounds: Ints,
    stencil: Ints,
    weights: Floats,
    constant: Floats,
    tags: Ints,
    gaps: Floats,
    bouts: Floats,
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
    """The log-likelihood and its gradient, in the manner of `cue_counts`."""
    of_tracks, unused, of_counts = split(eta, sizes)
    steps = areas, lines, blocks, across, mixture, points, status, length, is_cue
    records = cues, bounds, stencil, weights, constant, tags, gaps, bouts
    table = order, groups, slots, directions, reach
    log_p = mmpp_log_p(of_tracks, pull[:0], spec, *steps, *records, *table)[0]
    counted, on_counts, both, _, _ = count_terms(of_counts, log_p, transects, crossed, detected)
    for k in range(len(pull)):
        both[k] += pull[k]
    given_seen, on_tracks, _, _, _ = tabulated_mmpp_log_likelihood(
        of_tracks, spec, both, *steps, *records, *table, pattern
    )
    return given_seen + counted, joined(on_tracks, unused, on_counts)

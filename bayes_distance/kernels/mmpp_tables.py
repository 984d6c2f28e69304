"""The MMPP likelihood with p interpolated between patterns: see `tabulation`.

The arrays are those of `mmpp.mmpp_log_likelihood`, with every animal on a line, and then the five
of a `Table`.
"""

import numpy as np

from .jit import Floats, Ints, kernel
from .mmpp import mmpp_log_likelihood
from .mmpp_hazards import WITH_GRADIENT
from .tabulation import Table, condition, interpolate, place_nodes


@kernel
def mmpp_log_p(
    eta: Floats,
    pull: Floats,
    spec: Ints,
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
) -> tuple[Floats, Floats, Floats]:
    """log p by pattern, and the gradient of Σ pull × log p. With an empty `pull`, g instead."""
    table, spec = Table(order, groups, slots, directions, reach), spec.copy()
    spec[WITH_GRADIENT] = len(pull) > 0
    nodes = place_nodes(eta, areas, table)
    grids = np.ones(len(nodes.areas)), nodes.areas, lines, blocks[:0]
    shared = across, mixture, points, status, length, is_cue, cues, bounds, stencil, weights
    _, gradient, _, g, log_p = mmpp_log_likelihood(
        nodes.eta, spec, *grids, *shared, constant[:0], tags[:0], gaps, bouts[:0]
    )
    return interpolate(eta, pull, table, nodes, (log_p, gradient, g))


@kernel
def tabulated_mmpp_log_likelihood(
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
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """What `mmpp_log_likelihood` returns. `pattern` is by animal."""
    steps = lines, blocks, across, mixture, points, status, length, is_cue
    records = cues, bounds, stencil, weights, constant, tags, gaps, bouts
    on_log_p = pull if spec[WITH_GRADIENT] else pull[:0]
    log_p, through_p, g = mmpp_log_p(
        eta, on_log_p, spec, areas, *steps, *records, order, groups, slots, directions, reach
    )
    _, gradient, pointwise, _, _ = mmpp_log_likelihood(eta, spec, pull, areas[:0], *steps, *records)
    total = condition(pointwise, gradient, pattern, (log_p, through_p))
    return total, gradient, pointwise, g, log_p

"""The cue-hazard likelihood with p interpolated between patterns: see `tabulation`.

The arrays are those of `cues.cue_log_likelihood`, and then the five of a `Table`.
"""

import numpy as np

from .cue_lines import WITH_GRADIENT
from .cues import cue_log_likelihood
from .jit import Floats, Ints, kernel
from .tabulation import Table, condition, interpolate, place_nodes


@kernel
def cue_log_p(
    eta: Floats,
    pull: Floats,
    spec: Ints,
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
) -> tuple[Floats, Floats, Floats]:
    """log p by pattern, and the gradient of Σ pull × log p. With an empty `pull`, g instead."""
    table, spec = Table(order, groups, slots, directions, reach), spec.copy()
    spec[WITH_GRADIENT] = len(pull) > 0
    nodes = place_nodes(eta, areas, table)
    shared = across, rate_rule, level_rule, scale_rule, points, cues, bounds, outcomes
    _, gradient, _, g, log_p = cue_log_likelihood(
        nodes.eta, spec, np.ones(len(nodes.areas)), nodes.areas, blocks[:0], *shared
    )
    return interpolate(eta, pull, table, nodes, (log_p, gradient, g))


@kernel
def tabulated_cue_log_likelihood(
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
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """What `cue_log_likelihood` returns. Its numerators are exact. `pattern` is by animal."""
    shared = blocks, across, rate_rule, level_rule, scale_rule, points, cues, bounds, outcomes
    on_log_p = pull if spec[WITH_GRADIENT] else pull[:0]
    log_p, through_p, g = cue_log_p(
        eta, on_log_p, spec, areas, *shared, order, groups, slots, directions, reach
    )
    _, gradient, pointwise, _, _ = cue_log_likelihood(eta, spec, pull, areas[:0], *shared)
    total = condition(pointwise, gradient, pattern, (log_p, through_p))
    return total, gradient, pointwise, g, log_p

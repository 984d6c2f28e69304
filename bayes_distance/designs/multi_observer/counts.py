"""The team's likelihood with the counts on transects. `kernels/counts.py` describes its arrays."""

import numpy as np

from ...kernels.counts import count_terms, joined, split
from ...kernels.jit import Floats, Ints, kernel
from .kernel import CONSTANT, team_terms


@kernel
def log_p_detect(
    eta: Floats,
    pull: Floats,
    pieces: Ints,
    logits: Ints,
    seen: Floats,
    spans: Floats,
    counts: Floats,
    settings: Floats,
) -> tuple[Floats, Floats]:
    """Each row's log p, and the gradient of Σ pull × log p. Each row has one term."""
    pulled = pull if len(pull) else counts
    _, gradient, logs = team_terms(eta, pieces, logits, seen, spans, pulled, settings)
    for row in range(len(logs)):
        logs[row] += settings[CONSTANT]
    return logs, gradient


@kernel
def team_with_counts(
    eta: Floats,
    pieces: Ints,
    logits: Ints,
    seen: Floats,
    spans: Floats,
    counts: Floats,
    settings: Floats,
    p_pieces: Ints,
    p_logits: Ints,
    p_seen: Floats,
    p_spans: Floats,
    p_counts: Floats,
    p_settings: Floats,
    sizes: Ints,
    transects: Ints,
    crossed: Ints,
    groups: Ints,
) -> tuple[float, Floats]:
    """The log-likelihood of the sightings and the counts, and its gradient."""
    of_sightings, of_rows, of_counts = split(eta, sizes)
    sightings = (pieces, logits, seen, spans, counts, settings)
    given_seen, on_sightings, _ = team_terms(of_sightings, *sightings)
    rows = (p_pieces, p_logits, p_seen, p_spans, p_counts, p_settings)
    log_p = log_p_detect(of_rows, np.empty(0), *rows)[0]
    counted, on_counts, pull, _, _ = count_terms(of_counts, log_p, transects, crossed, groups)
    on_rows = log_p_detect(of_rows, pull, *rows)[1]
    return given_seen + counted, joined(on_sightings, on_rows, on_counts)

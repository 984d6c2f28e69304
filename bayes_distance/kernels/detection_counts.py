"""The MRDS likelihood with the counts on transects. `counts` describes the arrays that it adds."""

import numpy as np

from .counts import count_terms, joined, split
from .detection import COUNT, detection_terms
from .jit import Floats, Ints, kernel


@kernel
def log_p_detect(
    eta: Floats,
    pull: Floats,
    terms: Ints,
    spans: Floats,
    nodes: Floats,
    constant: Floats,
    factors: Ints,
) -> tuple[Floats, Floats]:
    """Each row's log p, and the gradient of Σ pull × log p. An empty `pull` is all zeros.

    A row's p is exp(`constant[0]`) times the terms at `factors[row]`.
    """
    pulled = spans.copy()
    for row in range(len(pull)):
        for term in factors[row]:
            pulled[term, COUNT] += pull[row]
    _, gradient, logs = detection_terms(eta, terms, pulled, nodes, constant)
    log_p = np.empty(len(factors))
    for row in range(len(factors)):
        log_p[row] = constant[0]
        for term in factors[row]:
            log_p[row] += logs[term]
    return log_p, gradient


@kernel
def detection_with_counts(
    eta: Floats,
    terms: Ints,
    spans: Floats,
    nodes: Floats,
    constant: Floats,
    p_terms: Ints,
    p_spans: Floats,
    p_nodes: Floats,
    p_constant: Floats,
    p_factors: Ints,
    sizes: Ints,
    transects: Ints,
    crossed: Ints,
    groups: Ints,
) -> tuple[float, Floats]:
    """The log-likelihood of the sightings and the counts, and its gradient."""
    of_sightings, of_rows, of_counts = split(eta, sizes)
    given_seen, on_sightings, _ = detection_terms(of_sightings, terms, spans, nodes, constant)
    rows = (p_terms, p_spans, p_nodes, p_constant, p_factors)
    log_p = log_p_detect(of_rows, np.empty(0), *rows)[0]
    counted, on_counts, pull, _, _ = count_terms(of_counts, log_p, transects, crossed, groups)
    on_rows = log_p_detect(of_rows, pull, *rows)[1]
    return given_seen + counted, joined(on_sightings, on_rows, on_counts)

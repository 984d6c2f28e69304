"""Join the counts on transects to any kernel, by the chain rule through log p.

The joined kernel takes `eta` in three runs (see `split`). It ends with `sizes`, which holds the
lengths of the first two, and with the arrays of `backend/counts.py`.
"""

import inspect
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ...backend.counts import count_terms
from ...backend.jit import Floats, Ints, kernel

# Numba cannot pass on a list of arrays of mixed types, so the function is generated.
_SOURCE = """\
def with_counts(eta, {arrays}, sizes, transects, crossed, detected):
    of_sightings, of_rows, of_counts = split(eta, sizes)
    log_p = log_p_of({of_p}, np.empty(0), {p_arrays})[0]
    counted, on_counts, on_log_p, _, _ = count_terms(of_counts, log_p, transects, crossed, detected)
    {pull_back}
    given_seen = likelihood(of_sightings, {own})
    return given_seen[0] + counted, joined(given_seen[1], on_rows, on_counts)
"""


@kernel
def split(eta: Floats, sizes: Ints) -> tuple[Floats, Floats, Floats]:
    """The predictors of the sightings' likelihood, of the rows' p, and of the counts."""
    middle = sizes[0] + sizes[1]
    return eta[: sizes[0]], eta[sizes[0] : middle], eta[middle:]


@kernel
def joined(of_sightings: Floats, of_rows: Floats, of_counts: Floats) -> Floats:
    """The inverse of `split`, for a gradient."""
    whole, at = np.empty(len(of_sightings) + len(of_rows) + len(of_counts)), 0
    for part in (of_sightings, of_rows, of_counts):
        for value in part:
            whole[at] = value
            at += 1
    return whole


@kernel
def _added(pull: Floats, to: Floats) -> Floats:
    for k in range(len(pull)):
        to[k] += pull[k]
    return to


def through_log_p(likelihood: Any, log_p: Any) -> Callable[..., Any]:
    """A kernel of the sightings' `likelihood` and of the counts, to be named `with_counts`.

    `log_p(eta, pull, *arrays)` gives log p by row, and the gradient of Σ pull × log p. If the
    likelihood also takes a `pull` on its own log p, the two share their arrays and a backward pass.
    """
    own = list(inspect.signature(likelihood.py_func).parameters)[1:]
    of_p = list(inspect.signature(log_p.py_func).parameters)[2:]
    if "pull" in own:
        arrays, eta, pull_back = (
            own,
            "of_sightings",
            "on_rows, pull = of_rows, added(pull, on_log_p)",
        )
    else:
        of_p = [f"p_{name}" for name in of_p]
        arrays, eta = [*own, *of_p], "of_rows"
        pull_back = f"on_rows = log_p_of(of_rows, on_log_p, {', '.join(of_p)})[1]"
    source = _SOURCE.format(
        arrays=", ".join(arrays),
        of_p=eta,
        p_arrays=", ".join(of_p),
        pull_back=pull_back,
        own=", ".join(own),
    )
    # It belongs to the likelihood's module, whose stamp and file then keep its compiled code.
    scope = {"__name__": likelihood.__module__, "np": np, "split": split, "joined": joined}
    scope |= {
        "count_terms": count_terms,
        "added": _added,
        "likelihood": likelihood,
        "log_p_of": log_p,
    }
    exec(compile(source, inspect.getfile(likelihood.py_func), "exec"), scope)
    return kernel(cast(Callable[..., Any], scope["with_counts"]))

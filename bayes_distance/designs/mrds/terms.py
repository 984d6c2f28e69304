"""The MRDS likelihood and strip integrals, as lists of terms for the detection kernel."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.likelihood import Likelihood, Rows, patterns
from ...kernels import detection as kernel
from ...ops.detection import DetectionTerms
from ...parameters.vector import Parameters, Values
from ..distances.window import Window
from .detection import Detection, Form


def _panels(count: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    starts = np.arange(count)[:, None]
    return ((starts + (nodes + 1) / 2) / count).ravel(), np.tile(weights / 2 / count, count)


_CURVED = _panels(32, 4)  # for predictors that bend with distance, whose kinks are not located
_SHARES = _panels(3, 6)


def _spread(frame: pd.DataFrame, times: int) -> pd.DataFrame:
    return frame.iloc[np.repeat(np.arange(len(frame)), times)].reset_index(drop=True)


class Terms:
    """Collects terms. Each method returns the position of a term for each row of its frame."""

    def __init__(self, form: Form, parameters: Parameters, window: Window) -> None:
        self.form, self.window, self.rows = form, window, Rows(parameters)
        self._terms: list[np.ndarray] = []
        self._spans: list[np.ndarray] = []
        self._nodes = [np.ones(1)]

    def _add(self, event: Any, how: int, at: np.ndarray, span: Any, node: Any = 0) -> np.ndarray:
        count, start = len(at), sum(map(len, self._terms))
        columns = [event, how, self.form.radial, at[:, 0], at[:, 1], at[:, -1], node]
        self._terms.append(np.column_stack([np.broadcast_to(c, count) for c in columns]))
        limits = [np.broadcast_to(limit, count) / self.window.right for limit in span]
        self._spans.append(np.column_stack(limits))
        return np.arange(start, start + count)

    def at(self, event: Any, frame: pd.DataFrame, distance: Any) -> np.ndarray:
        """An event's chance at a distance."""
        return self._add(event, 1, self.form.logistic_rows(self.rows, frame, distance), (0, 0))

    def _is_straight(self) -> bool:
        formulas = [b.formula for b in self.rows.parameters.blocks.values() if b.formula]
        plain = ("distance", "scale(distance)", "center(distance)", "I(distance)")
        for formula in formulas:
            bent = {label for label, v in formula.variables.items() if "distance" in v.columns}
            if not bent <= set(plain) or any(len(bent & set(term)) > 1 for term in formula.terms):
                return False
        return True

    def over(
        self, events: list[Any], frame: pd.DataFrame, lower: Any, upper: Any
    ) -> list[np.ndarray]:
        """Each event's chance, integrated over distance."""
        right = self.window.right
        if self._is_straight():
            ends = np.tile([0.0, right], len(frame))
            at = self.form.logistic_rows(self.rows, _spread(frame, 2), ends)[::2]
            return [self._add(event, kernel.LINEAR, at, (lower, upper)) for event in events]
        nodes, weights = _CURVED
        start, width = (np.broadcast_to(x, len(frame))[:, None] for x in (lower, upper - lower))
        distance = start + width * nodes
        first = sum(map(len, self._nodes)) + len(nodes) * np.arange(len(frame))
        self._nodes.append(
            (width * weights * (distance / right if self.form.radial else 1)).ravel() / right
        )
        at = self.form.logistic_rows(self.rows, _spread(frame, len(nodes)), distance.ravel())
        return [self._add(event, len(nodes), at[:: len(nodes)], (0, 0), first) for event in events]

    def key(self, frame: pd.DataFrame, lower: Any, upper: Any = None) -> np.ndarray:
        """The key function at `lower`, or its integral up to `upper`."""
        at = self.form.key_rows(self.rows, frame, self.window.right)
        event = kernel.HALF_NORMAL if self.form.key == "half_normal" else kernel.HAZARD_RATE
        if upper is None:
            return self._add(event, kernel.KEY_AT, at, (lower, lower))
        return self._add(event, kernel.KEY, at, (lower, upper))

    def likelihood(self, term: Any = (), sign: Any = (), constant: float = 0.0) -> Likelihood:
        """The sum of `constant` and each listed term's log times its sign."""
        terms = np.concatenate(self._terms).astype(np.int64)
        count = np.bincount(np.asarray(term, dtype=int), sign, len(terms))
        spans = np.column_stack([np.concatenate(self._spans), count])
        data = terms, spans, np.concatenate(self._nodes), np.array([constant])
        return Likelihood(DetectionTerms, self.rows.matrix(), data)


class Records:
    """The likelihood of the groups, as a whole and one by one."""

    def __init__(
        self,
        form: Form,
        parameters: Parameters,
        window: Window,
        frame: pd.DataFrame,
        distance: np.ndarray,
        seen: np.ndarray,
    ) -> None:
        terms = Terms(form, parameters, window)
        everyone = np.arange(len(frame))
        trial = form.configuration == "trial"
        counted = everyone[seen[:, 0]] if trial else everyone
        history = np.where(seen[:, 0], kernel.FIRST, kernel.SECOND_ONLY)
        if form.configuration == "independent":
            history[seen[:, 0]] = np.where(seen[seen[:, 0], 1], kernel.BOTH, kernel.FIRST_ONLY)
        parts: list[tuple[np.ndarray, np.ndarray, float]] = []

        # Recaptures, where they are a factor of their own.
        if trial:
            trials = everyone[seen[:, 1]]
            outcome = np.where(seen[trials, 0], kernel.FIRST, kernel.NOT_FIRST)
            parts.append((trials, terms.at(outcome, frame.iloc[trials], distance[trials]), 1))
        elif form.key and form.configuration != "single":
            parts.append((everyone, terms.at(history, frame, distance), 1))
            parts.append((everyone, terms.at(kernel.EITHER, frame, distance), -1))

        # Distances: the chance at each, or in its bin, over the chance in the whole window.
        own, y, event = frame.iloc[counted], distance[counted], history[counted]
        if form.key:
            formulas = [
                b.formula for n, b in parameters.blocks.items() if b.formula and n.startswith("key")
            ]
            own = own[[name for name in own if any(name in f.wanted for f in formulas)]]
        self._constant = np.zeros(len(frame))
        if window.edges is None:
            parts.append((counted, terms.key(own, y) if form.key else terms.at(event, own, y), 1))
            # A point's density is 0 at distance 0. That factor holds no parameter, so a recorded
            # zero takes half of the smallest other distance there.
            radius = np.maximum(y, y[y > 0].min(initial=window.right) / 2) / window.right
            self._constant[counted] = np.log((radius if form.radial else 1) / window.right)
        else:
            kinds, kind = patterns(own.assign(**{" bin": window.bin_of(y), " event": event}))
            limits = window.edges[kinds[" bin"]], window.edges[kinds[" bin"] + 1]
            if form.key:
                at = terms.key(kinds, *limits)
            else:
                at = terms.over([kinds[" event"].to_numpy()], kinds, *limits)[0]
            parts.append((counted, at[kind], 1))
        kinds, kind = patterns(own)
        if form.key:
            whole = terms.key(kinds, window.left, window.right)
        else:
            team = kernel.FIRST if trial else kernel.EITHER
            whole = terms.over([team], kinds, window.left, window.right)[0]
        parts.append((counted, whole[kind], -1))

        self._record = np.concatenate([part[0] for part in parts])
        self._term = np.concatenate([part[1] for part in parts])
        self._sign = np.concatenate([np.full(len(part[0]), part[2]) for part in parts])
        self.likelihood = terms.likelihood(self._term, self._sign, self._constant.sum())

    def pointwise(self, theta: np.ndarray) -> np.ndarray:
        """Each group's log-likelihood."""
        logs = self.likelihood.run(theta)[2][self._term]
        return self._constant + np.bincount(self._record, self._sign * logs, len(self._constant))


class Strips:
    """`p_detect`, `g0` and the effective widths, for each row of `frame`."""

    def __init__(self, form: Form, parameters: Parameters, window: Window, frame: pd.DataFrame):
        self.form, self.window = form, window
        kinds, self._kind = patterns(frame)
        terms = Terms(form, parameters, window)
        self._paired = form.configuration in ("independent", "removal") and not form.radial
        team = kernel.FIRST if form.configuration == "trial" else kernel.EITHER
        self._line = None if form.configuration == "single" else terms.at(team, kinds, 0.0)
        if form.key:
            self._areas = [terms.key(kinds, window.left, window.right)]
        else:
            events = [team, kernel.FIRST, kernel.SECOND] if self._paired else [team]
            self._areas = terms.over(events, kinds, window.left, window.right)
        if form.key and self._paired:
            nodes = np.tile(window.left + (window.right - window.left) * _SHARES[0], len(kinds))
            self._curves = Detection(form, parameters, _spread(kinds, len(_SHARES[0])), nodes)
        self._terms = terms.likelihood()

    def __call__(self, theta: np.ndarray) -> Values:
        values, window = np.exp(self._terms.run(theta)[2]), self.window
        inner = window.left / window.right
        whole = (1 - inner**2) / 2 if self.form.radial else 1 - inner
        p = values[np.array(self._areas)] / whole
        g0 = np.ones(p.shape[1]) if self._line is None else values[self._line]
        if self.form.key:
            p = p * g0
        if self.form.key and self._paired:  # each observer's share of the team's detections
            curves = self._curves(theta)
            areas = [curves[n].reshape(len(g0), -1) @ _SHARES[1] for n in ("p_team", "p_1", "p_2")]
            p = p * np.array(areas) / np.maximum(areas[0], 1e-300)
        results = {"p_detect": p[0], "g0": g0}
        if not self.form.radial:
            results["esw"] = p[0] * (window.right - window.left)
        if self._paired or (self.form.configuration == "single" and not self.form.radial):
            results["esw_observer"] = p[-2:].T * (window.right - window.left)
        return {name: array[self._kind] for name, array in results.items()}

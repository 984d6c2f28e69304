"""How true distances become records: the quadrature rules of `formula.py`, for given groups."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from .along import Places, Straight
from .formula import Nodes, Quadrature
from .integrals import graded_panels, nodes_at, nodes_between, panels, whole_window
from .pair import BetweenKinks, Pair
from .window import Window

_LOGISTIC_PANELS = 32, 4  # many and short, as a curved logit's kinks are not located
_ORDER_IN_BIN = 6
_PANELS_ACROSS_BINS = 16  # shared among the bins, by their widths

type Rule = tuple[Quadrature, Places]  # with the places at which it needs detection
type PairAt = Callable[[Places], Pair]  # two dependent observers, whose histories have kinks


@dataclass(frozen=True)
class Recording:
    """`fineness` multiplies the nodes of every rule."""

    window: Window
    radial: bool
    has_key: bool
    fineness: int = 1

    @property
    def is_plain(self) -> bool:
        """Whether distances are taken as recorded, and groups as evenly spread."""
        return True

    @property
    def has_own_distances(self) -> bool:
        """Whether each observer gives a distance of their own."""
        return False

    @property
    def is_binned(self) -> bool:
        """Whether a group is known to lie in an interval, with no other error."""
        return self.window.edges is not None

    def of_groups(self, frame: pd.DataFrame, distance: Floats, pair: PairAt | None = None) -> Rule:
        """The rule for each group's own record."""
        window = self.window
        if window.edges is None:
            density = np.exp(window.log_density(distance, self.radial))
            nodes = nodes_at(distance, window, density / whole_window(window, self.radial))
            return nodes, Places(frame, distance[:, None])
        bins, widths = window.bin_of(distance), np.diff(window.edges)
        count = int(np.ceil(_PANELS_ACROSS_BINS * widths.max() / widths.sum()))
        rule = panels(self.fineness * count, _ORDER_IN_BIN)
        return self._between(frame, window.edges[bins], window.edges[bins + 1], rule, pair)

    def of_strip(self, frame: pd.DataFrame, pair: PairAt | None = None) -> Rule:
        """The rule for the whole window, for each row of `frame`."""
        window, (count, order) = self.window, _LOGISTIC_PANELS
        rule = (
            graded_panels(self.fineness) if self.has_key else panels(self.fineness * count, order)
        )
        lower, upper = np.full((len(frame), 2), [window.left, window.right]).T
        return self._between(frame, lower, upper, rule, pair)

    def _between(
        self,
        frame: pd.DataFrame,
        lower: Floats,
        upper: Floats,
        rule: tuple[Floats, Floats],
        pair: PairAt | None,
    ) -> Rule:
        nodes = nodes_between(lower, upper, rule, self.window, self.radial)
        places = Places(frame, nodes.distance)
        both = None if pair is None else pair(places)
        if both and isinstance(both.first, Straight) and isinstance(both.second, Straight):
            rule, area = panels(2 * self.fineness, 8), float(self.window.area(self.radial))
            cut = BetweenKinks(both.first, both.second, lower, upper, rule, self.radial, area)
            return cut, places
        return nodes, places

    def at(self, frame: pd.DataFrame, distance: Floats | float) -> tuple[Nodes, Places]:
        """One true distance for each row of `frame`."""
        each = np.broadcast_to(distance, len(frame)).astype(float)
        return nodes_at(each, self.window), Places(frame, each[:, None])

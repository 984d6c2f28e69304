"""The arguments of `LCE`."""

from dataclasses import dataclass

from ...data.table import Source
from ...survey.spec import Spec


@dataclass(frozen=True, kw_only=True, eq=False)
class LCESpec(Spec):
    """Its own, besides those that every design takes. `LCE` describes them all."""

    TABLES = (*Spec.TABLES, "sections")

    length: float | str | None
    half_width: float | str | None
    lag: float | str | None
    speed: float | str | None
    max_move: float | str | None
    across: str | None
    diving: str
    sections: Source | None

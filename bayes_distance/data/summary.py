"""What reading a survey has to tell the user."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class DataSummary:
    """It is filled in as the data are read."""

    counts: dict[str, int] = field(default_factory=dict)  # what was used and left out
    columns: list[str] = field(default_factory=list)  # which column was read as what
    notes: list[str] = field(default_factory=list)  # how the data were read
    warnings: list[str] = field(default_factory=list)  # what could change the total
    methods: list[str] = field(default_factory=list)  # for a paper, where no argument shows it

    def leave_out(self, count: int | np.integer, noun: str, reason: str) -> None:
        """Count what the likelihood does not use."""
        if count:
            self.counts[f"{noun}s left out: {reason}"] = int(count)

"""The argument `unidentified`, and doubts about species. `abundance/species.py` reads them."""

import re
from typing import Any, Self

import numpy as np

from ..abundance.species import SPECIES, Species
from ..data.columns import fold, words
from ..data.summary import listed
from ..survey.design import Design
from ..survey.survey import Term

_LIKE_UNIDENTIFIED = re.compile(r"\b(unid\w*|unk|unkn|unknown|indet\w*|spp?|or)\b")


class Unidentified(Term):
    """Each such label has its own detection, and its abundance is then shared out."""

    arguments = ("unidentified",)

    @classmethod
    def of(cls, design: Design[Any]) -> Self | None:
        return cls(design) if design.inputs.data.candidates(SPECIES) else None

    @property
    def species(self) -> Species | None:
        """None if nothing in the model tells them apart."""
        return self.design.tally.species

    def judge(self) -> None:
        species, tally, summary = self.species, self.design.tally, self.design.summary
        data, declared = tally.data.unrecorded(), self.design.spec.of_terms["unidentified"] or {}
        labels = dict.fromkeys(data.text(data.candidates(SPECIES)[0])[tally.counted.rows])
        if alike := [
            k for k in labels if _LIKE_UNIDENTIFIED.search(words(k)) and k not in declared
        ]:
            summary.notes.append(
                f"The species {listed([repr(label) for label in alike[:5]])} may be unidentified "
                "groups. To share them among the species that they may be, declare them, as in "
                f"unidentified={{{alike[0]!r}: ['one', 'another']}}."
            )
        if tally.effort is not None and SPECIES in map(fold, tally.effort.occasions.columns):
            summary.warnings.append(
                "The species are read as occasions, so the total is their mean, and a trend runs "
                "from one to another. Give each transect one effort for all species, and put "
                "species in the formulas, or use abundance(by='species')."
            )
        if species is None:
            return
        seen = np.bincount(species.of_row[tally.counted.rows], minlength=len(species))
        if species.are_modelled:
            never = f", of which {np.sum(seen == 0)} never seen" if not seen.all() else ""
            summary.notes.append(
                f"Every transect is taken to have been searched for all {len(species.named)} "
                f"species{never}. The total is their sum."
            )
        summary.notes += [
            f"'{species.labels[label]}' has {seen[label]:,} sightings, whose abundance is shared "
            f"among {listed([species.labels[k] for k in candidates])}."
            for label, candidates in species.unidentified.items()
        ]
        summary.warnings += [
            f"unidentified['{species.labels[label]}']: none of its species was named in a sighting "
            "that is counted, so nothing shows their shares. Report them together."
            for label, candidates in species.unidentified.items()
            if seen[label] and not seen[list(candidates)].any()
        ]

    def methods(self) -> list[str]:
        if self.species is None or not self.species.unidentified:
            return []
        return [
            "The abundance of unidentified groups was shared among the species that they could be, "
            "in proportion to the abundance of each at that place and time."
        ]

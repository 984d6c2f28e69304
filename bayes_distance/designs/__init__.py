"""The survey designs, one to a folder.

`distances/` holds what MRDS, MultiObserver and Unmatched share, `pairings/` what LCE and Unmatched
do, and `tracks/` what MMPP and CueHazard do.
"""

# Each design's name, which is also its folder, and its public class. A line here registers a design
# with `bd.`, analysis files, saved fits, `bd.simulate` and `bd.example`.
DESIGNS = {
    "mrds": "MRDS",
    "multi_observer": "MultiObserver",
    "lce": "LCE",
    "mmpp": "MMPP",
    "cue_hazard": "CueHazard",
    "unmatched": "Unmatched",
}

"""What the two designs for tracks of cues share.

Animals pass the observers on straight tracks, and can be seen only when they give a cue. In reading
order: `grid.py` has the arguments and the searched area, and `search.py` reads the tracks. A design
adds its parameters to make a `Sample`, and says how cues arise as a `CueProcess` (`detection.py`).
`likelihood.py` is the graph, as far as the designs share it, and `design.py` joins these.
"""

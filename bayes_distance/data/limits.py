"""Size limits on input. docs/reference/data.md states them for users."""

MAX_ROWS = 2_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 50_000_000
MAX_FILE_BYTES = 500 * 2**20
MAX_ANALYSIS_BYTES = 2**20
MAX_FORMULA_CHARACTERS = 1_000
MAX_FORMULA_TERMS = 100
MAX_COEFFICIENTS = 1_200  # of one formula: 200 species with five terms each, and some to spare
MAX_WINDOW = 22  # candidates of one detection, in the exact sum over pairings
MAX_STATES = 2**28  # of that sum in an unbroken run of detections: 2 GiB for each chain

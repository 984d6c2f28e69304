"""`python -m bayes_distance`."""

import sys

from .cli import run

if __name__ == "__main__":
    sys.exit(run())

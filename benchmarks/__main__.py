"""Run the studies behind docs/validation. With no name, list them all."""

import argparse
import importlib
import inspect
import sys
import warnings
from pathlib import Path

from common import ROOT, STUDIES

import bayes_distance as bd


def main() -> None:
    sys.path.append(str(ROOT / "tests"))  # some studies use the tests' simulators
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        importlib.import_module(path.stem)
    parser = argparse.ArgumentParser("python benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a study, such as keys.coverage")
    parser.add_argument("--surveys", type=int, help="in each row, for the studies that take it")
    options = parser.parse_args()

    for name in options.names:
        if name not in STUDIES:
            parser.error(f"there is no study {name}. Give no name to list them.")
        if options.surveys and not inspect.signature(STUDIES[name]).parameters:
            parser.error(f"{name} does not take --surveys.")
    if not options.names:
        for name, study in sorted(STUDIES.items()):
            print(f"{name:28}{study.__doc__.splitlines()[0]}")
    warnings.simplefilter("ignore", bd.SurveyWarning)
    for name in options.names:
        print(f"{name}: {inspect.getdoc(STUDIES[name])}\n", flush=True)
        STUDIES[name](*[options.surveys] if options.surveys else [])


if __name__ == "__main__":
    main()

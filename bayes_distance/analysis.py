"""Analysis files: a design, its data and its arguments, in TOML."""

import difflib
import os
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .api.model import Model
from .api.models import MODELS
from .builder import refuse_unknown, specify
from .data import limits
from .data.errors import InputError, choice, mapping
from .data.files import decode, read_bytes
from .registry import ALL_MODELS, model_class

FIT_KEYS = ("draws", "chains", "seed", "tune", "target_accept", "cores")
EXAMPLES = (*MODELS, "density")
CCR_KEYS = ("radius", "resamples", "seed")
PLAN_KEYS = ("vary", "change", "clumping", "runs", "seed")


@dataclass
class Analysis:
    """An analysis file's content. `fit` holds arguments of `fit`, and `values` of `simulate`.

    `grid` is the table of cells that the command adds up and maps. `ccr` holds arguments of
    `LCE.ccr`, and `plan` those of `bd.plan`.
    """

    model: type[Model]
    arguments: dict[str, Any]
    fit: dict[str, Any]
    values: dict[str, Any]
    grid: Path | None = None
    ccr: dict[str, Any] = field(default_factory=dict)
    plan: dict[str, Any] = field(default_factory=dict)


def parse_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Read and check an analysis file, and make its paths relative to it."""
    file = Path(path).expanduser()
    try:
        content = tomllib.loads(decode(read_bytes(file, limits.MAX_ANALYSIS_BYTES), file.name))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{file.name}: this is not valid TOML: {error}. Put text in straight quotes, and write "
            "Windows paths with / or in single quotes."
        ) from None
    if "design" not in content:
        near = difflib.get_close_matches("design", content, n=1)
        typo = f"It has '{near[0]}'. Did you mean 'design'? " if near else ""
        raise InputError(
            f"{file.name}: the key 'design' is missing. {typo}Set it to one of: "
            f"{', '.join(ALL_MODELS)}."
        )
    model = model_class(choice(f"{file.name}, design", content.pop("design"), ALL_MODELS))
    fit = mapping(f"{file.name}, fit", content.pop("fit", None), "a [fit] section")
    values = mapping(f"{file.name}, values", content.pop("values", None), "a [values] section")
    for key in fit:
        choice(f"{file.name}, [fit]", key, FIT_KEYS)
    ccr = mapping(f"{file.name}, ccr", content.pop("ccr", None), "a [ccr] section")
    for key in ccr:
        choice(f"{file.name}, [ccr]", key, CCR_KEYS)
    if ccr and not hasattr(model, "ccr"):
        raise InputError(f'{file.name}, [ccr]: only design = "lce" has it. Remove the section.')
    plan = mapping(f"{file.name}, plan", content.pop("plan", None), "a [plan] section")
    for key in plan:
        choice(f"{file.name}, [plan]", key, PLAN_KEYS)
    grid = content.pop("grid", None)
    if grid is not None and not isinstance(grid, str):
        raise InputError(f'{file.name}, grid: {grid!r} is not a path. Write grid = "cells.csv".')

    def beside(entry: str) -> Path:
        return file.parent / Path(entry.replace("\\", "/")).expanduser()

    def located(entry: object) -> object:
        if isinstance(entry, list):
            return [located(item) for item in entry]
        return beside(entry) if isinstance(entry, str) else entry

    def with_paths(kind: type[Model], given: dict[str, Any], where: str) -> dict[str, Any]:
        first = kind._design.spec_class.POSITIONAL[0]
        tables = specify(kind._design, {first: ""} | given, where).tables
        return {k: located(v) if k in tables else v for k, v in given.items()}

    arguments = with_paths(model, content, file.name)
    surveys = mapping(f"{file.name}, surveys", content.get("surveys"), "a [surveys.ship] section")
    for name, section in surveys.items():
        where = f"{file.name}, [surveys.{name}]"
        own = mapping(where, section, "a section with the keys design and data")
        design = choice(f"{where}, design", own.pop("design", None), MODELS)
        arguments["surveys"][name] = with_paths(MODELS[design], own, where) | {"design": design}
    cells = None if grid is None else beside(grid)
    return Analysis(model, arguments, fit, values, cells, ccr, plan)


def read_analysis(path: str | os.PathLike[str], **changes: Any) -> Model:
    """The model that an analysis file describes. `changes` replace its arguments.

    Examples
    --------
    >>> path = folder / "analysis.toml"
    >>> _ = (folder / "seen.csv").write_text("distance\\n1\\n4\\n2\\n")
    >>> _ = path.write_text('design = "mrds"\\ndata = "seen.csv"\\nkey = "half_normal"')
    >>> type(bd.read_analysis(path, truncation=5)).__name__
    'MRDS'
    """
    analysis = parse_analysis(path)
    arguments = analysis.arguments | changes
    refuse_unknown(analysis.model._design, arguments, "read_analysis")
    if (first := analysis.model._design.spec_class.POSITIONAL[0]) not in arguments:
        remedy = 'data = "file.csv"' if first == "data" else "a section such as [surveys.ship]"
        raise InputError(f"{Path(path).name}: the key '{first}' is missing. Add {remedy}.")
    return analysis.model(**arguments)


def example(design: str, **changes: Any) -> Model:
    """A ready-made model of a simulated survey. `changes` replace its arguments.

    `design` is "mrds", "multi_observer", "unmatched", "lce", "mmpp" or "cue_hazard". "density" is
    an MRDS survey over several years, with a model of density.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> print(bd.example("mrds", independence="point"))
    MRDS: two observers, point independence, ...
    """
    package = Path(__file__).parent
    installed = package / "models"  # a wheel carries the checkout's models/ here
    folder = installed if installed.is_dir() else package.parent / "models"
    return read_analysis(folder / f"{choice('design', design, EXAMPLES)}.toml", **changes)

"""The `bayes-distance` command. Heavy imports wait until a command needs them."""

import argparse
import gc
import os
import sys
import textwrap
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from .data.errors import InputError, SurveyWarning
from .data.output_names import CELLS, OUTPUTS, TABLES
from .version import __version__

if TYPE_CHECKING:
    from .api.fit import Fit
    from .api.model import Model
    from .workflow.summaries import Mapped

_EPILOG = "Exit status: 0 on success, 2 for a problem with the input, 130 if interrupted."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-distance",
        description="Estimate abundance from surveys that miss animals even on the trackline.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(
        function: Callable[[argparse.Namespace], None], summary: str, out: str
    ) -> argparse.ArgumentParser:
        name = function.__name__.removeprefix("_")
        sub = commands.add_parser(
            name, help=summary, description=summary.capitalize() + ".", epilog=_EPILOG
        )
        sub.add_argument("--out", type=Path, help=out)
        sub.add_argument(
            "--overwrite", action="store_true", help="replace files that already exist"
        )
        sub.set_defaults(run=function)
        return sub

    fit = command(
        _fit, "fit an analysis file and print abundance", f"a folder for {', '.join(OUTPUTS)}"
    )
    fit.add_argument("analysis", type=Path, help="a TOML analysis file")
    for name in ("draws", "tune", "chains", "seed", "target_accept"):
        kind = float if name == "target_accept" else int
        fit.add_argument(
            f"--{name.replace('_', '-')}", type=kind, help="overrides the file's [fit] section"
        )
    fit.add_argument("--quiet", action="store_true", help="show no progress bar")

    ccr = command(
        _ccr, "estimate a two-camera survey by cluster capture-recapture", "a CSV file for it"
    )
    ccr.add_argument("analysis", type=Path, help="a TOML analysis file")
    for name, kind in (("radius", float), ("resamples", int), ("seed", int)):
        ccr.add_argument(f"--{name}", type=kind, help="overrides the file's [ccr] section")
    ccr.add_argument("--quiet", action="store_true", help="show no progress bar")

    report = command(
        _report, "write the HTML report of a saved fit", "the page (default: beside the fit)"
    )
    report.add_argument("fit", type=Path, help="a saved fit, or the folder that holds fit.nc")
    report.add_argument("--grid", type=Path, help="a table of cells to add up and map")
    report.add_argument("--tables", type=Path, help=f"a folder for {', '.join(TABLES)}")

    compare = command(
        _compare, "rank saved fits and average their abundance", "a CSV file for the ranking"
    )
    compare.add_argument(
        "fits", type=Path, nargs="+", help="saved fits, or folders that hold fit.nc"
    )

    plan = command(
        _plan, "find the precision and power of the next survey", "a CSV file for the table"
    )
    plan.add_argument("source", type=Path, help="the pilot's analysis file, or its saved fit")
    plan.add_argument("--effort", type=float, nargs="+", help="multiples of the pilot's transects")
    plan.add_argument("--change", type=float, help="the change to detect, such as -0.3")
    plan.add_argument("--clumping", type=float, help="the CV of density between transects")
    for name in ("runs", "seed"):
        plan.add_argument(f"--{name}", type=int, help="overrides the file's [plan] section")
    plan.add_argument(
        "--values", action="store_true", help="take the truth from [values], and fit no pilot"
    )
    plan.add_argument("--quiet", action="store_true", help="show no progress bar")

    simulate = command(
        _simulate, "simulate a survey as CSV", "the CSV file (default: standard output)"
    )
    simulate.add_argument(
        "source", type=Path, help="an analysis file with a [values] section, or a saved fit"
    )
    simulate.add_argument("--seed", type=int, help="the same seed gives the same survey")
    return parser


def _refuse_existing(paths: Sequence[Path], options: argparse.Namespace) -> None:
    for path in paths:
        if path.exists() and not options.overwrite:
            raise InputError(
                f"{path}: it already exists. Choose another --out, or add --overwrite."
            )


def _check_out(path: Path | None, options: argparse.Namespace) -> None:
    """Refuse, before any work, a file that could not be written after it."""
    from .data.export import require_writable

    if path is not None:
        _refuse_existing([path], options)
        require_writable(path)


def _show(result: object) -> None:
    """Print, wrapping sentences but not tables."""
    for line in str(result).splitlines():
        print(line if "  " in line else textwrap.fill(line, 100, subsequent_indent="  "))


def _saved(path: Path) -> Path:
    return path / OUTPUTS[0] if path.is_dir() else path


def _fit(options: argparse.Namespace) -> None:
    from .analysis import parse_analysis, read_analysis
    from .outputs import prepare_folder, write_results
    from .workflow.summaries import checked_grid, keep_grid

    analysis = parse_analysis(options.analysis)
    names = OUTPUTS if analysis.grid is None else (*OUTPUTS, CELLS)
    if options.out is not None:
        _refuse_existing([options.out / name for name in names], options)
    settings, model = analysis.fit, read_analysis(options.analysis)
    grid = None if analysis.grid is None else checked_grid(analysis.grid, model._survey)
    for name in ("draws", "tune", "chains", "seed", "target_accept"):
        if getattr(options, name) is not None:
            settings[name] = getattr(options, name)
    if options.out is not None:
        prepare_folder(options.out, names)
    fit = model.fit(**settings, progressbar=not options.quiet)
    if grid is not None:
        keep_grid(fit.idata, grid)
    if options.out is None:
        _show_fit(fit)
        return
    write_results(fit, options.out, _show_fit, progressbar=not options.quiet)
    print(f"\nWrote {', '.join(names)} in {options.out}")


def _show_fit(fit: "Fit") -> "Mapped | None":
    """Print the totals, and return those of the fit's grid if it has one."""
    from .workflow.summaries import head_and_tail, kept_grid, map_grid

    grid = kept_grid(fit.idata)
    mapped = None if grid is None else map_grid(fit._survey, fit._draws, grid)
    with suppress(BrokenPipeError):  # a reader that stops early must not stop the files
        if mapped is None:
            _show(fit)
        else:  # the grid's totals stand in place of the transects', so that only one can be quoted
            head, tail = head_and_tail(fit._overview, fit._draws, has_grid=True)
            _show(f"{head}\n\n{mapped}\n\n{tail}")
        sys.stdout.flush()
    return mapped


def _ccr(options: argparse.Namespace) -> None:
    from .analysis import CCR_KEYS, parse_analysis, read_analysis
    from .api.models import LCE
    from .data.export import write_csv

    _check_out(options.out, options)
    settings, model = parse_analysis(options.analysis).ccr, read_analysis(options.analysis)
    if not isinstance(model, LCE):
        raise InputError(f'{options.analysis.name}: ccr is for design = "lce". Use fit.')
    for name in CCR_KEYS:
        if getattr(options, name) is not None:
            settings[name] = getattr(options, name)
    result = model.ccr(**settings, progressbar=not options.quiet)
    _show(result)
    if options.out:
        write_csv(result.table.reset_index().assign(converged=result.converged), options.out)


def _report(options: argparse.Namespace) -> None:
    from .outputs import prepare_folder, write_tables
    from .registry import load
    from .workflow.summaries import kept_grid

    path = options.out or _saved(options.fit).with_suffix(".html")
    _check_out(path, options)
    fit = load(_saved(options.fit))
    if options.tables is not None:
        _refuse_existing([options.tables / name for name in TABLES], options)
        prepare_folder(options.tables, TABLES)
    print(f"Wrote {fit.report(path, options.grid)}")
    if options.tables is not None:
        write_tables(fit, options.tables, options.grid or kept_grid(fit.idata))
        print(f"Wrote {', '.join(TABLES)} in {options.tables}")


def _compare(options: argparse.Namespace) -> None:
    from .api.functions import compare
    from .data.export import write_csv
    from .registry import load

    _check_out(options.out, options)
    paths = [_saved(path) for path in options.fits]
    names = [path.resolve().parent.name if path.name == OUTPUTS[0] else path.stem for path in paths]
    names = names if len(set(names)) == len(names) else [str(path) for path in paths]
    comparison = compare({name: load(path) for name, path in zip(names, paths, strict=True)})
    _show(comparison)
    if options.out:
        write_csv(comparison.table.reset_index(), options.out)


def _plan(options: argparse.Namespace) -> None:
    from .analysis import parse_analysis
    from .api.functions import plan
    from .data.errors import mapping
    from .data.export import write_csv
    from .registry import load

    _check_out(options.out, options)
    is_saved = options.source.is_dir() or options.source.suffix == ".nc"
    if is_saved and options.values:
        raise InputError("--values: a saved fit has no [values] section. Give the analysis file.")
    settings = {} if is_saved else parse_analysis(options.source).plan
    for name in ("change", "clumping", "runs", "seed"):
        if getattr(options, name) is not None:
            settings[name] = getattr(options, name)
    if options.effort:
        others = mapping("vary", settings.get("vary"), "{ lag = [20, 60] }")
        settings["vary"] = others | {"effort": options.effort}
    source, values = (load(_saved(options.source)), None) if is_saved else _pilot(options)
    result = plan(source, values, **settings, progressbar=not options.quiet)
    if options.out:
        write_csv(result.table.reset_index(), options.out)
    truth = "the pilot's posterior" if values is None else "the file's [values]"
    _show(f"The truth is from {truth}.\n\n{result}")


def _pilot(options: argparse.Namespace) -> "tuple[Fit | Model, dict[str, object] | None]":
    """An analysis file's fit, or else its model and its values."""
    from .analysis import parse_analysis, read_analysis
    from .registry import simulate

    analysis = parse_analysis(options.source)
    has_data = "data" in analysis.arguments
    if has_data and not options.values:
        fit = read_analysis(options.source).fit(**analysis.fit, progressbar=not options.quiet)
        for warning in fit.warnings:
            _show(f"WARNING, of the pilot: {warning}")
        return fit, None
    if not analysis.values:
        raise InputError(
            f"{options.source.name}: it has no [values] section. Add the true parameters there, "
            "or plan from a pilot's `data`."
        )
    if has_data:
        return read_analysis(options.source), analysis.values
    data = simulate(analysis.model, analysis.values, seed=0, **analysis.arguments)
    return read_analysis(options.source, data=data), analysis.values


def _simulate(options: argparse.Namespace) -> None:
    from .analysis import parse_analysis, read_analysis
    from .data.arrays import generator
    from .data.export import spreadsheet_safe, write_csv
    from .registry import load, simulate

    _check_out(options.out, options)
    if options.source.is_dir() or options.source.suffix == ".nc":
        rng, fit = generator(options.seed), load(_saved(options.source))
        draws = fit.idata["posterior"].to_dataset().stack(sample=("chain", "draw"))
        values = draws.isel(sample=rng.integers(draws.sizes["sample"]))
        if "constant_data" in fit.idata.children:  # a PyMC model may have fixed other values
            values = values.assign(fit.idata["constant_data"].data_vars)
        survey = fit.model.simulate(values, rng)
    else:
        analysis = parse_analysis(options.source)
        if not analysis.values:
            raise InputError(
                f"{options.source.name}: it has no [values] section. Add the true parameters there."
            )
        if analysis.arguments.keys() & {"data", "surveys"}:
            survey = read_analysis(options.source).simulate(analysis.values, options.seed)
        else:
            survey = simulate(
                analysis.model, analysis.values, seed=options.seed, **analysis.arguments
            )
    if isinstance(survey, dict):  # a joint model has a table for each of its surveys
        if not options.out:
            raise InputError("--out: a joint model gives several tables. Name a file for them.")
        paths = [options.out.with_stem(f"{options.out.stem}_{name}") for name in survey]
        _refuse_existing(paths, options)
        for path, table in zip(paths, survey.values(), strict=True):
            write_csv(table, path)
            print(f"Wrote {len(table):,} simulated rows to {path}")
    elif options.out:
        write_csv(survey, options.out)
        print(f"Wrote {len(survey):,} simulated rows to {options.out}")
    else:
        if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # a narrower code page would garble labels
        # The stream itself ends lines as the platform does.
        spreadsheet_safe(survey).to_csv(sys.stdout, index=False, lineterminator="\n")


def _complain(message: str, error: BaseException) -> None:
    """An error's notes say where the draws were kept."""
    print(f"bayes-distance: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    os.environ.setdefault("MPLBACKEND", "Agg")
    if hasattr(sys.stdout, "reconfigure"):  # a console that lacks α must not lose the result
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SurveyWarning)  # they are printed with the result
            options.run(options)
    except BrokenPipeError:
        return 0
    except (InputError, OSError) as error:
        _complain(f"error: {error}", error)
        return 2
    except KeyboardInterrupt as error:
        _complain("interrupted", error)
        return 130
    return 0


def run() -> int:
    """`main` as a whole process, which spends no time on searching its imports for garbage."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status

"""The command's folder of results. It holds the files of one fit, and no failure costs draws."""

import itertools
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from .api.fit import Fit
from .data.errors import InputError
from .data.export import replace_together, require_writable, write_csv
from .data.output_names import CELLS, FIT, OUTPUTS, REPORT, TABLES, TOTALS
from .data.summary import waiting
from .data.table import Source
from .inference import storage
from .workflow.summaries import Mapped, kept_grid

type Show = Callable[[Fit], Mapped | None]  # prints a fit, and returns the totals of its grid


def prepare_folder(folder: Path, names: Sequence[str]) -> None:
    """Make the folder, and refuse it now if these files could not be written after sampling."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: the folder cannot be made ({error.strerror}). Choose another --out."
        ) from None
    for name in names:
        require_writable(folder / name)


def write_results(fit: Fit, folder: Path, show: Show, progressbar: bool = True) -> None:
    """Save the draws first. Older results are replaced only once all of the new ones are whole."""
    saved = _unused_name(folder)
    try:
        fit.save(saved)
        mapped = show(fit)
        with waiting("writing the report", progressbar):
            _write_the_rest(fit, mapped, saved, folder)
    except BaseException as error:
        if saved.exists() and not any((folder / name).exists() for name in OUTPUTS):
            saved = saved.replace(folder / FIT)
        elif not saved.exists():
            with suppress(OSError, InputError):
                saved = Path(tempfile.mkdtemp(prefix="bayes_distance_")) / FIT
                fit.save(saved)
            show(fit)
        if saved.exists():
            error.add_note(
                f"The new fit is saved as {saved}, which `bayes-distance report` opens. Any older "
                f"results in {folder} are unchanged."
            )
        raise


def _unused_name(folder: Path) -> Path:
    suffixes = itertools.chain([""], (f"-{k}" for k in itertools.count(2)))
    paths = (folder / f"unfinished-fit{suffix}.nc" for suffix in suffixes)
    return next(path for path in paths if not path.exists())


def _write_the_rest(fit: Fit, mapped: Mapped | None, saved: Path, folder: Path) -> None:
    from .report.page import write_report  # Matplotlib is slow to import

    with tempfile.TemporaryDirectory(prefix=".newer-", dir=folder) as scratch:
        totals, report, cells = (Path(scratch, name) for name in (TOTALS, REPORT, CELLS))
        files: dict[str, Path | None] = {FIT: saved, TOTALS: totals, REPORT: report}
        table = fit.abundance() if mapped is None else mapped.table
        write_csv(table.reset_index().assign(converged=fit.converged), totals)
        write_tables(fit, Path(scratch), kept_grid(fit.idata))
        files |= {name: Path(scratch, name) for name in TABLES}
        write_report(fit._overview, fit._draws, fit._survey, report, mapped)
        if mapped is not None:
            write_csv(mapped.cell_table(), cells)
            files[CELLS] = cells
        elif _has_older_cells(folder):
            files[CELLS] = None
        replace_together(folder, files)


def write_tables(fit: Fit, folder: Path, grid: Source | None) -> None:
    """The report's `TABLES`. With a grid, the variance components are those of its total."""
    by_stratum = fit.survey_table()
    tables = (
        by_stratum.assign(**by_stratum.attrs),
        fit.variance_components(grid).assign(converged=fit.converged),
        fit.goodness_of_fit().assign(converged=fit.converged),
    )
    for name, table in zip(TABLES, tables, strict=True):
        write_csv(table.reset_index(), folder / name)


def _has_older_cells(folder: Path) -> bool:
    """Whether the table of cells there belongs to the older fit, and is not the user's own file."""
    with suppress(InputError):
        if (folder / CELLS).is_file():
            return kept_grid(storage.read(folder / FIT)[1].idata) is not None
    return False

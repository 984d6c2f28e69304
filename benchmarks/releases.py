"""This checkout beside an earlier one: `python benchmarks/releases.py OTHER [part ...]`.

OTHER is a folder with that release's files, as from `git archive`. Each figure is measured in turn
for the two, on an idle machine. The parts are `jobs` and `waits`.
"""

import json
import sys
import tempfile
from pathlib import Path

from common import ROOT, show
from jobs import COLD, JOBS
from processes import analysis_files, fit_command, run

REPEATS = 3


def waits(other: Path, folder: Path) -> None:
    """From process start to the printed table, with empty caches and then with full ones."""
    rows = []
    for k, (label, file) in enumerate(analysis_files(folder, other).items()):
        caches = {other: folder / f"other{k}", ROOT: folder / f"ours{k}"}
        rounds = [
            [run(fit_command(file), cache, checkout).seconds for checkout, cache in caches.items()]
            for _ in range(1 + REPEATS)
        ]
        warm = [min(times) for times in zip(*rounds[1:], strict=True)]
        row = {"Survey": label}
        for name, (then, now) in {"Warm": warm, "Cold": rounds[0]}.items():
            row |= {f"{name} (s)": f"{then:.1f} → {now:.1f}", f"{name} ratio": f"{now / then:.2f}"}
        rows.append(row)
    show(rows)


def jobs(other: Path, folder: Path) -> None:
    """The jobs of `jobs.py`. Each cold one starts from empty caches."""
    rows = []
    for job in [*JOBS, *COLD]:
        command, times = ["-P", str(ROOT / "benchmarks" / "jobs.py"), job], []
        for checkout in (other, ROOT):
            cache = Path(tempfile.mkdtemp(dir=folder)) if job in COLD else None
            times.append(json.loads(run(command, cache, checkout).output)[job])
        then, now = times
        rows.append(
            {"Job": job, "Seconds": f"{then:.3g} → {now:.3g}", "Share": f"{now / then:.2f}"}
        )
    show(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (jobs, waits)}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[2:] or parts:
            parts[part](Path(sys.argv[1]).resolve(), Path(scratch))

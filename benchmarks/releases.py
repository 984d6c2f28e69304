"""This checkout beside an earlier one: `python benchmarks/releases.py OTHER [part ...]`.

OTHER is a folder with that release's files, as from `git archive`. Each figure is measured in turn
for the two, on an idle machine. The parts are `waits` and `work`.
"""

import json
import sys
import tempfile
from pathlib import Path

from common import ROOT, show
from processes import analysis_files, fit_command, run

REPEATS = 3
# Run in each checkout, so it uses that checkout's own `gradient_time`.
WORK = """
import json, sys, time, bayes_distance as bd
from speed import gradient_time

def best(call):
    times = []
    for _ in range(2):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)

model = bd.read_analysis(sys.argv[1])
fit = model.fit(seed=1, progressbar=False)
figures = {
    "Gradient": gradient_time(model),
    "Refit": best(lambda: model.fit(seed=1, progressbar=False)),
    "`check`": best(fit.check),
    "`sensitivity`": best(fit.sensitivity),
}
print(json.dumps(figures))
"""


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


def work(other: Path, folder: Path) -> None:
    """Times within a process, as ratios to the other release's."""
    rows = []
    for label, file in analysis_files(folder, other).items():
        then, now = (
            json.loads(run(["-c", WORK, str(file)], None, checkout).output)
            for checkout in (other, ROOT)
        )
        rows.append({"Survey": label} | {name: f"{now[name] / then[name]:.2f}" for name in now})
    show(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (waits, work)}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[2:] or parts:
            parts[part](Path(sys.argv[1]).resolve(), Path(scratch))

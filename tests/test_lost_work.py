"""A failure to write costs neither the new draws nor the older results."""

import errno
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import ROOT, seals

import bayes_distance as bd
from bayes_distance.backend import cache
from bayes_distance.cli import main
from bayes_distance.data.export import replace_together
from bayes_distance.data.output_names import OUTPUTS
from bayes_distance.report import page

SAVED = ROOT / "tests" / "data" / "format_2" / "mrds.nc"
OLDER = dict.fromkeys(["abundance.csv", "fit.nc", "report.html"], b"older")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def older(out):
    for name, content in OLDER.items():
        (out / name).write_bytes(content)


@pytest.fixture
def command(tmp_path, out, monkeypatch):
    """The command's arguments. Its sampling gives a saved fit, and its report is brief."""
    seals().to_csv(tmp_path / "seals.csv", index=False)
    (tmp_path / "a.toml").write_text('design = "mrds"\ndata = "seals.csv"\ntruncation = 20\n')
    monkeypatch.setattr(bd.Model, "fit", lambda *arguments, **settings: bd.load(SAVED))
    monkeypatch.setattr(page, "write_report", lambda *given: given[3].write_text("newer"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return ["fit", str(tmp_path / "a.toml"), "--overwrite", "--out", str(out)]


def assert_is_kept(message):
    kept = bd.load(re.search(r"saved as (.*\.nc)", message)[1])
    assert kept.abundance().equals(bd.load(SAVED).abundance())


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of a file")
def test_a_save_with_no_room_leaves_the_process_alive(out, older):
    script = f"""
import gc, resource, bayes_distance as bd
fit, limits = bd.load({str(SAVED)!r}), resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
try:
    fit.save("fit.nc")
except OSError as error:
    print(error)
gc.collect()
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
fit.save("../elsewhere.nc")
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=out, capture_output=True, text=True)
    assert done.returncode == 0 and "fit.nc: cannot be written" in done.stdout
    assert contents(out) == OLDER
    assert bd.load(out.parent / "elsewhere.nc").abundance().equals(bd.load(SAVED).abundance())


@pytest.mark.parametrize("fault", ["read-only", "folder in the way", "file in the way"])
def test_an_unusable_folder_is_found_before_sampling(fault, command, out, monkeypatch, capsys):
    monkeypatch.setattr(bd.Model, "fit", raising(AssertionError("it sampled")))
    if fault == "read-only":  # permissions would not bind a test that runs as root
        monkeypatch.setattr(Path, "touch", raising(OSError(errno.EROFS, "Read-only file system")))
    elif fault == "folder in the way":
        (out / "report.html").mkdir()
    else:
        out.rmdir()
        out.write_text("a file")
    assert main(command) == 2
    assert "Choose another" in capsys.readouterr().err


def test_an_interrupted_report_keeps_both_fits_apart(command, out, older, monkeypatch, capsys):
    monkeypatch.setattr(page, "write_report", raising(KeyboardInterrupt()))
    assert main(command) == 130
    assert_is_kept(capsys.readouterr().err)
    left = contents(out)
    assert left.pop("unfinished-fit.nc") and left == OLDER


def test_with_no_older_results_the_fit_takes_its_own_name(command, out, monkeypatch):
    monkeypatch.setattr(page, "write_report", raising(KeyboardInterrupt()))
    assert main(command) == 130
    assert list(contents(out)) == ["fit.nc"]


def test_a_fit_that_does_not_fit_is_saved_elsewhere(command, out, older, monkeypatch, capsys):
    def save(fit, path, save=bd.Fit.save):
        if path.parent == out:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(fit, path)

    monkeypatch.setattr(bd.Fit, "save", save)
    assert main(command) == 2
    shown = capsys.readouterr()
    assert "Total" in shown.out and contents(out) == OLDER
    assert_is_kept(shown.err)


def test_a_closed_pipe_does_not_stop_the_files(command, out, older, monkeypatch):
    class Closed(io.StringIO):
        write = raising(BrokenPipeError())

    monkeypatch.setattr(sys, "stdout", Closed())
    assert main(command) == 0
    assert set(contents(out)) == set(OUTPUTS) and b"older" not in contents(out).values()


@pytest.mark.parametrize("moves", range(6))
def test_files_are_replaced_together_or_not_at_all(moves, out, older, tmp_path, monkeypatch):
    newer = {name: tmp_path / name for name in OLDER}
    for path in newer.values():
        path.write_bytes(b"newer")
    count = iter(range(100))

    def replace(path, target, replace=Path.replace):
        if next(count) == moves:
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        replace_together(out, newer)
    assert contents(out) == OLDER and all(path.exists() for path in newer.values())


def test_a_survey_on_windows_standard_output_has_single_line_ends(monkeypatch):
    written = io.BytesIO()
    monkeypatch.setattr("os.linesep", "\r\n")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, "cp1252", newline="\r\n"))
    assert main(["simulate", str(SAVED), "--seed", "1"]) == 0
    sys.stdout.flush()
    assert b"\r\n" in written.getvalue() and b"\r\r" not in written.getvalue()


def test_pytensors_settings_are_found_on_windows(tmp_path, monkeypatch):
    (tmp_path / ".pytensorrc.txt").write_text("[global]\nbase_compiledir = chosen\n")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("PYTENSORRC", "PYTENSOR_FLAGS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert cache._pytensor_base() == Path("chosen")

import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT, seals, shared

import bayes_distance as bd
from bayes_distance.cli import main

HEAD = 'design = "mrds"\ndata = "seals.csv"\ntruncation = 20\n'


@pytest.fixture
def folder(tmp_path):
    seals().to_csv(tmp_path / "seals.csv", index=False)
    return tmp_path


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_do_not_import_pymc(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayes_distance", flag],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "bayes-distance" in done.stdout
    assert "pymc" not in done.stderr and "numpy" not in done.stderr


def test_fit_report_compare_and_simulate(folder, capsys):
    hostile = ["<b>North</b> & =1+1", "=1+1", "$a^$"]
    data = seals().assign(
        stratum=lambda d: [hostile[k % 3] for k in d.index],
        transect=lambda d: d.index % 4,
        effort=2,
        area=9,
    )
    data.to_csv(folder / "seals.csv", index=False)
    (folder / "a.toml").write_text(
        HEAD + 'units = {distance = "m", effort = "km", area = "km2"}\n[fit]\nseed = 1\n'
    )
    out = folder / "results"
    assert main(["fit", str(folder / "a.toml"), "--out", str(out)]) == 0
    shown = capsys.readouterr()
    assert (
        "Converged: largest R-hat" in shown.out and "Total" in shown.out and "Sampling" in shown.err
    )
    assert set(pd.read_csv(out / "abundance.csv")["stratum"]) == {
        hostile[0],
        "'=1+1",
        hostile[2],
        "Total",
    }
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;North&lt;/b&gt; &amp; =1+1" in page and "<b>North" not in page
    assert (
        "http" not in page.replace("base64", " ").split("<body>")[0]
        and 'src="data:image/png' in page
    )
    assert "<b>North" not in bd.load(out / "fit.nc")._repr_html_()

    assert main(["fit", str(folder / "a.toml"), "--out", str(out)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["report", str(out), "--out", str(folder / "again.html")]) == 0
    assert (folder / "again.html").read_text(encoding="utf-8") == page
    bd.read_analysis(folder / "a.toml", independence="full").fit(seed=1, progressbar=False).save(
        folder / "full.nc"
    )
    assert (
        main(["compare", str(out), str(folder / "full.nc"), "--out", str(folder / "ranks.csv")])
        == 0
    )
    assert set(pd.read_csv(folder / "ranks.csv")["model"]) == {"results", "full"}
    assert main(["simulate", str(out), "--seed", "1", "--out", str(folder / "new.csv")]) == 0
    assert len(bd.read_analysis(folder / "a.toml", data=folder / "new.csv")._survey.effort) == 12


@pytest.mark.parametrize("design", ["mrds", "lce", "mmpp", "cue_hazard"])
def test_each_shipped_analysis_simulates_data_that_it_reads(design, tmp_path):
    path = tmp_path / "new.csv"
    assert (
        main(
            ["simulate", str(ROOT / "models" / f"{design}.toml"), "--seed", "2", "--out", str(path)]
        )
        == 0
    )
    new, old = (
        next(iter(model._survey.data_summary.counts.values()))
        for model in (bd.example(design, data=path), bd.example(design))
    )
    assert new == pytest.approx(old, rel=0.3)


@pytest.mark.parametrize("linked", [True, False])
def test_golf_tees(linked, tmp_path, capsys):
    def path(name):
        return f"'{shared(f'data/tees_{name}.csv')}'"

    tables = (
        f"data = {path('detections')}\neffort = "
        f"[{', '.join(map(path, ('obs', 'samples', 'regions')))}]"
    )
    (tmp_path / "tees.toml").write_text(
        f"design = 'mrds'\ntruncation = 4\n{tables if linked else 'data = ' + path('flatfile')}\n"
        "units = {distance = 'm', effort = 'm', area = 'm2'}\n"
        "formulas = {detection = '~ observer + distance + size + sex + exposure'}\n"
    )
    assert main(["fit", str(tmp_path / "tees.toml"), "--seed", "1", "--quiet"]) == 0
    line = next(line for line in capsys.readouterr().out.splitlines() if "Total" in line)
    _, lower, upper = (float(word.replace(",", "")) for word in line.split("Total")[1].split()[:3])
    assert lower < 760 < upper


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_analysis_files_from_windows_editors(encoding, folder):
    content = "# Sør\n" + HEAD.replace('"seals.csv"', r"'.\seals.csv'")
    (folder / "a.toml").write_bytes(content.replace("\n", "\r\n").encode(encoding))
    assert repr(bd.read_analysis(folder / "a.toml")) == repr(bd.MRDS(folder / "seals.csv", 20))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD.replace("truncation", "trunction"), "Did you mean 'truncation'"),
        (HEAD.replace("design", "desing"), "Did you mean 'design'"),
        (HEAD.replace("mrds", "mrsd"), "Did you mean 'mrds'"),
        (HEAD.replace("seals", "none"), "none.csv: there is no such file"),
        (HEAD + "[fit]\ndraw = 5", "Did you mean 'draws'"),
        (HEAD + "[fit]\ndraws = -5", "draws: -5"),
        (HEAD + "formulas = '~ size'", "formulas: '~ size' is not a table"),
        (HEAD + "left = ", "not valid TOML"),
        (
            HEAD + "[priors]\ndetection_coef = {distance = {distribution = 'Normal', sd = 1}}",
            "unknown argument 'sd'",
        ),
    ],
)
def test_bad_analyses_exit_2_without_a_traceback(content, message, folder, capsys):
    (folder / "a.toml").write_text(content)
    assert main(["fit", str(folder / "a.toml")]) == 2
    assert message in capsys.readouterr().err

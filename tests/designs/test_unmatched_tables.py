"""Unmatched observers: what they write down, and the warnings and refusals."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import ROOT, theta_of

import bayes_distance as bd

LINE = {"truncation": 400, "max_gap": 700, "length": 40_000, "independence": "full"}
LONG = LINE | {"length": 400_000}
VALUES = {"group_density": 3e-6, "detection_coef": [1, 0, -0.009]}
VALUES |= {"position_sd": 100, "distance_sd": 0.2}


def small():
    return pd.read_csv(ROOT / "tests" / "data" / "unmatched_small.csv")


@cache
def long_survey():
    return bd.simulate("unmatched", VALUES, seed=1, **LONG)


def read(data, **changes):
    """What the likelihood is of: the gaps between records, their distances and their sides."""
    survey = bd.Unmatched(data, **LINE | changes)._survey.estimator.line
    position = survey.found.position
    return np.array([position - position[0], survey.distance, survey.side, survey.found.observer])


def warnings_of(data, values=VALUES, **changes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.SurveyWarning)
        model = bd.Unmatched(data, **LONG | changes)
    return " ".join(
        model._survey.data_summary.warnings
        + model._survey.design.warnings_at(theta_of(model, values))
    )


def test_a_list_from_each_observer(tmp_path):
    paths = [tmp_path / "front.csv", tmp_path / "rear.csv"]
    for path, (_, own) in zip(paths, small().groupby("observer"), strict=True):
        own.drop(columns="observer").rename(
            columns=str.title if path.stem == "rear" else str
        ).to_csv(path, index=False)
    assert read(paths) == pytest.approx(read(small()))
    paths[1].write_text(paths[1].read_text().replace("right", "up", 1))
    with pytest.raises(bd.InputError, match="row 2 of rear.csv, column 'side': 'up'"):
        read(paths)


def test_sides_as_signs_or_words():
    frame = small()
    signed = frame.assign(
        distance=frame["distance"].where(frame["side"] == "right", -frame["distance"])
    )
    assert read(signed.drop(columns="side")) == pytest.approx(read(frame))
    assert read(frame.replace({"left": "Port", "right": "S"})) == pytest.approx(read(frame))


@pytest.mark.parametrize("form", ["%H:%M:%S.%f", "%I:%M:%S.%f %p", "%Y-%m-%d %H:%M:%S.%f", None])
def test_times_that_run_past_midnight(form):
    frame = small()
    seconds = frame.pop("position") / 50
    moments = pd.Timestamp("2024-06-30 23:55") + pd.to_timedelta(seconds, unit="s")
    frame["time"] = seconds if form is None else moments.dt.strftime(form)
    timed = {"speed": "50 m/s", "max_gap": "14 s", "units": {"distance": "m"}}
    assert read(frame, **timed) == pytest.approx(read(small()), abs=1e-3)
    model = bd.Unmatched(frame, **LINE | timed)
    assert "gaps up to 700 m" in str(model)
    assert read(model.simulate(VALUES, seed=0), **timed).shape[1] > 20


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda f: f.drop(columns="side"), {}, "no column 'side'.*sampled_fraction=0.5"),
        (lambda f: f.drop(columns="position"), {}, "no column 'position' or 'time'"),
        (lambda f: f.rename(columns={"position": "time"}), {}, "speed: it is missing"),
        (lambda f: f.rename(columns={"position": "time"}), {"speed": 50}, "is off its transect"),
        (lambda f: f.drop(columns="position").assign(time="10:05"), {"speed": 5}, "as a time"),
        (lambda f: f.assign(position=f["position"] * 2), {}, "is off its transect"),
        (lambda f: f.assign(observer=np.arange(len(f)) % 3), {}, "a third observer"),
        (lambda f: f.assign(distance=0.0), {}, "Give `rounding`"),
        (lambda f: f, {"max_gap": None}, "max_gap: it is missing"),
        (lambda f: pd.concat([f] * 4), {"max_gap": 40_000}, "max_gap: on transect.*window holds"),
        (lambda f: f, {"same": ["species"]}, "same: there is no column 'species'"),
        (lambda f: f.assign(size=f.index + 1), {"formulas": {"detection": "~ size"}}, "in `same`"),
        (lambda f: f, {"formulas": {"position_sd": "~ observer"}}, "cannot use observer"),
        (lambda f: f, {"sampled_fraction": 0.3}, "Give 0.5 if one side"),
    ],
)
def test_refusals(change, arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.Unmatched(change(small()), **LINE | arguments)


def test_a_clean_survey_has_no_warnings():
    assert warnings_of(long_survey()) == ""


def test_an_offset_beyond_max_gap_is_measured():
    frame = long_survey().copy()
    frame.loc[frame["observer"] == 2, "position"] += 5000
    found = warnings_of(frame[frame["position"] < 400_000])
    assert float(found.split("line up best when ")[1].split()[0]) == pytest.approx(5000, abs=60)


def test_other_warnings():
    frame = long_survey()
    assert "max_gap is too small" in warnings_of(frame, max_gap=250)
    assert "max_gap is too small" in warnings_of(frame, VALUES | {"position_offset": 450})
    assert "every record is on one side" in warnings_of(frame[frame["side"] == "left"])
    assert "span only" in warnings_of(frame, length=4_000_000)
    assert "distance is missing" in warnings_of(frame.assign(distance=frame["distance"][1:]))
    flocks = pd.concat([frame, frame.assign(position=frame["position"] + 30)[::2]])
    assert "come in flocks" in warnings_of(flocks)
    mistaken = (frame["observer"] == 2) & (frame["distance"] < 50)
    other = frame["side"].map({"left": "right", "right": "left"})
    assert "side_sd" in warnings_of(frame.assign(side=other.where(mistaken, frame["side"])))

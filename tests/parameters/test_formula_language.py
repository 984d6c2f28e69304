"""Formulas expand as in R, and can run nothing else."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import seals

import bayes_distance as bd
from bayes_distance.parameters.formula import Formula

FRAME = pd.DataFrame(
    {"x": [1.0, 2, 3, 6], "f": pd.Categorical(list("abca")), "g": pd.Categorical(list("uuvv"))}
)


@pytest.mark.parametrize(
    ("text", "labels", "last"),
    [
        ("~ x * g", ["Intercept", "x", "g[v]", "x:g[v]"], [0, 0, 3, 6]),
        ("~ 0 + f + g", ["f[a]", "f[b]", "f[c]", "g[v]"], [0, 0, 1, 1]),
        ("~ x:g - 1", ["x:g[u]", "x:g[v]"], [0, 0, 3, 6]),
        ("~ g / x", ["Intercept", "g[v]", "g[u]:x", "g[v]:x"], [0, 0, 3, 6]),
        ("~ (x + g)^2 - x:g", ["Intercept", "x", "g[v]"], [0, 0, 1, 1]),
        ("~ C(x)", ["Intercept", "C(x)[2]", "C(x)[3]", "C(x)[6]"], [0, 0, 0, 1]),
        ("~ log(x) + I(x^2 / 2)", ["Intercept", "log(x)", "I(x**2/2)"], [0.5, 2, 4.5, 18]),
        ("center(`x`) + (1 | f)", ["Intercept", "center(x)"], [-2, -1, 0, 3]),
        ("~ I(x > 2)", ["Intercept", "I(x>2)"], [0, 0, 1, 1]),
    ],
)
def test_formulas_expand_as_in_r(text, labels, last):
    formula = Formula(text, "formula")
    formula.learn(FRAME)
    assert [column.label for column in formula.columns] == labels
    assert formula.matrix(FRAME)[:, -1] == pytest.approx(last)
    assert formula.matrix(FRAME[3:])[0, -1] == pytest.approx(
        last[3]
    )  # new data reuse what was learnt


@pytest.mark.parametrize(
    "text",
    [
        "~ __import__('os').getcwd()",
        "~ I(open('made', 'w'))",
        "~ np.log(size)",
        "~ {eval('1')}",
        "~ size.__class__",
        "~ I(9^9^9^9 * size)",
        "~ (np.log(size) | sea)",
        "y ~ size",
        "~ size wind",
        "~ " + "*".join("abcdefghijklmnopqrstuvwxyz"),
        "~ size" + " + size" * 200,
    ],
)
def test_a_formula_runs_only_listed_transforms(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bd.InputError, match="formulas"):
        bd.MRDS(seals(), 20, formulas={"detection": text})
    assert not list(tmp_path.iterdir())


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [
                "size",
                "sea",
                "wind",
                "distance",
                "0",
                "1",
                "2",
                "log(",
                "C(",
                "I(",
                "'a'",
                *"+-*:/^|(),~=[]`",
            ]
        ),
        max_size=8,
    )
)
def test_any_formula_is_valid_or_refused(tokens):
    try:
        model = bd.MRDS(seals().head(30), 20, formulas={"detection": " ".join(tokens)})
    except bd.InputError:
        return
    assert "detection_coef" in repr(model)

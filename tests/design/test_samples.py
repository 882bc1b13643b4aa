"""Samples as objects: copied, pickled, and built again from an earlier one."""

import copy
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest

import sm_hetero as smh
from sm_hetero.design.columns import factorize
from sm_hetero.design.formula import update_formula
from sm_hetero.design.mask import NotFiniteError
from sm_hetero.design.sample import VarianceInput, from_formula
from sm_hetero.design.table import Table
from tests.support import close


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
@pytest.mark.parametrize("form", ["groups", "formula"])
def test_a_sample_pickles_and_copies(edu, duplicate, form):
    formula = "np.log(Y) ~ bs(X1, df=4) + center(X2) + C(Region, Treatment(2))"
    sample = from_formula(formula, edu, weights="1/X3", variance=VarianceInput(form, "Region"))
    twin = duplicate(sample)
    assert twin.recipe.names == list(sample.names)
    close(twin.recipe.matrix(Table.open(edu[:5])), sample.x[:5])
    assert twin.table.frame.equals(edu)


def test_a_copy_keeps_a_local_function_and_a_pickle_says_that_it_cannot(edu):
    def halve(x):
        return x / 2

    sample = from_formula("Y ~ halve(X1)", edu)
    del halve
    close(copy.deepcopy(sample).recipe.matrix(Table.open(edu))[:, 1], edu.X1 / 2)
    with pytest.warns(smh.HeteroWarning, match="halve cannot be stored"):
        payload = pickle.dumps(sample)
    with pytest.warns(smh.HeteroWarning, match="halve, which is not defined"):
        close(pickle.loads(payload).x, sample.x)


def test_trials_share_the_row_mask(edu):
    sample = from_formula("Y ~ X1", edu.assign(n=edu.X2.mask(edu.index == 3)), trials="n")
    close(sample.trials, edu.X2.drop(3))
    close(sample.take(np.array([3])).trials, edu.X2[[4]])


@pytest.mark.parametrize(
    "term", ["np.log10(dose)", "center(np.log(dose))", "I(2 * bs(np.log(dose), df=1, degree=1))"]
)
def test_a_log_of_zero_carries_its_rows(term):
    with pytest.raises(NotFiniteError, match="log of zero") as caught:
        from_formula(f"y ~ {term}", {"y": [1, 2, 3, 4], "dose": [2, 0, -1, 5]})
    assert caught.value.rows.tolist() == [False, True, True, False]
    assert caught.value.infinite.tolist() == [False, True, False, False]


def test_eval_env_says_where_names_come_from(edu):
    def column(eval_env):
        k = 1  # noqa: F841
        return from_formula("Y ~ I(X1 + k)", edu, eval_env=eval_env).x[:, 1] - edu.X1

    k = 2  # noqa: F841
    for eval_env, expected in [(0, 1), (1, 2), (patsy.EvalEnvironment([{"k": 3}]), 3)]:
        close(column(eval_env), expected)
    with pytest.raises(smh.DataError, match="no column 'k'"):
        column(-1)


def test_a_sample_is_built_again_from_an_earlier_table(edu):
    edu.loc[20, "X2"] = np.nan
    k, extra = 2, edu.X3.to_numpy()
    old = from_formula("Y ~ I(X2**k) + extra", edu, subset="Region > 1")
    del k, extra
    formula = update_formula(old.formula, ". ~ . + X1")
    new = from_formula(formula, old.table, eval_env=old.captured)
    rows = edu[edu.Region > 1].dropna()
    close(new.x[:, 1:], np.column_stack([rows.X2**2, rows.X3, rows.X1]))
    assert len(from_formula("Y ~ X1", old.table.before_drops())) == len(rows) + 1
    assert new.variables_of("I(X2 ** k)") == ("X2",)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("y ~ a + b", ". ~ . + c", "y ~ a + b + c"),
        ("y ~ a * b", "~ . - a:b", "y ~ a + b"),
        ("y ~ a + b", "np.log(.) ~ .", "np.log(y) ~ a + b"),
        ("y ~ a + b", ". ~ .**2", "y ~ a + b + a:b"),
        ("y ~ a + b", ". * g", "y ~ a + b + g + a:g + b:g"),
        ("y ~ 0 + a", ". ~ c + .", "y ~ 0 + c + a"),
        ("y ~ 0 + a", ". ~ . + 1", "y ~ a"),
        ("y ~ 0 + a", ". ~ c", "y ~ c"),
        ("y ~ a", ". ~ . - 1", "y ~ 0 + a"),
        ("y ~ 1", ". ~ . + I(a * 0.5)", "y ~ I(a * 0.5)"),
        ("y ~ a", "z ~ b", "z ~ b"),
    ],
)
def test_dots_stand_for_the_sides_of_the_old_formula(old, new, expected):
    assert update_formula(old, new) == expected


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int64", "uint64"])
@pytest.mark.parametrize("least", [0, 7, 60])
def test_integers_with_gaps_are_numbered_as_by_pandas(dtype, least):
    column = pd.Series(least + 3 * np.random.default_rng(0).integers(0, 20, 100), dtype=dtype)
    for ours, theirs in zip(factorize(column, sort=True), column.factorize(sort=True), strict=True):
        assert ours.tolist() == theirs.tolist()

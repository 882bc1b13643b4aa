"""Editing the data after a fit changes nothing, even through an array that a frame shares."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.design import frames, table

NAMES = ["y", "a", "b", "w", "z"]


@pytest.fixture(params=["small", "large"])
def values(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(frames, "LARGEST_COPY", 0)
    return np.random.default_rng(0).uniform(1, 2, (60, 5))


def unchanged_by_editing(arrays, outcomes):
    before = [np.array(outcome) for outcome in outcomes()]
    for array in arrays:
        array[:] = array[::-1] ** 2
    for first, second in zip(before, outcomes(), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("options", [{}, {"subset": "w > 1.2"}, {"absorb": "C(w > 1.5)"}])
@pytest.mark.parametrize("through_refit", [False, True])
def test_a_frame_that_shares_an_array(values, options, through_refit):
    labels, outside = np.arange(60), values[:, 4] ** 3
    data = pd.DataFrame(values, pd.Index(labels, copy=False), NAMES, copy=False)
    scope = {"np": np, "c": pd.Series(outside, labels.copy(), copy=False)}
    res = smh.wls("y ~ a + np.log(b) + c", data, weights="w", eval_env=scope, **options).fit()
    res = res.refit(data=data) if through_refit else res
    unchanged_by_editing(
        [values, labels, outside],
        lambda: [
            res.refit(drop=res.resid.index[3]).params,
            res.refit(". ~ . + z", subset="b > 1.1").params,
            res.breusch_pagan(on="a + z").statistic,
            res.refit().resid.index,
        ],
    )


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("kind", ["OLS", "WLS", "groups", "power"])
def test_arrays(values, kind, as_frame, gap):
    values[5, 0] = np.nan if gap else 1.0
    y, x, w, groups = values[:, 0], values[:, 1:3], values[:, 3], np.arange(60) // 25
    x = pd.DataFrame(x, columns=["x1", "x2"], copy=False) if as_frame else x
    res = {
        "OLS": lambda: smh.OLS(y, x),
        "WLS": lambda: smh.WLS(y, x, w),
        "groups": lambda: smh.FGLS(y, x, groups=[groups, w > 0]),
        "power": lambda: smh.FGLS(y, x, variance=smh.Power(w)),
    }[kind]().fit()
    unchanged_by_editing(
        [values, groups],
        lambda: [
            res.refit(drop=3).params,
            res.refit(subset="x1 > 1.2").params,
            res.refit(weights="x2").params,
            res.breusch_pagan(on="x1").statistic,
        ],
    )


def test_the_columns_of_a_model_are_kept_however_wide_the_frame(values, monkeypatch):
    monkeypatch.setattr(table, "_MOST_SPARE_CELLS", 0)
    data = pd.DataFrame(values, columns=NAMES, copy=False)
    res = smh.wls("y ~ a + np.log(b)", data, weights="w", subset="z > 1.1").fit()
    unchanged_by_editing([values], lambda: [res.refit(subset="z > 1.3").params])


def test_a_large_fit_holds_its_regressors_once():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 21))).add_prefix("v")
    tracemalloc.start()
    model = smh.ols("v0 ~ .", data)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 1.25 * model.exog.nbytes

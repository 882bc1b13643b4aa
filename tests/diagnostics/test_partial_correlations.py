"""Partial correlations against the t-ratios of statsmodels, which determine them."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close


def from_t(formula, data, weights=1.0):
    res = smf.wls(formula, data, weights=weights).fit()
    return (res.tvalues / np.sqrt(res.tvalues**2 + res.df_resid)).drop("Intercept")


@pytest.fixture
def gappy(sim):
    sim.loc[[3, 40], "x3"] = np.nan
    return sim.sample(frac=1, random_state=0)


def test_each_pair_given_all_the_others(gappy):
    names = ["y", "x1", "x2", "x3"]
    table = smh.correlations(gappy, names, partial=True)
    for name in names:
        others = [other for other in names if other != name]
        close(table.loc[name, others], from_t(f"{name} ~ {' + '.join(others)}", gappy))
    close(np.diag(table), 1)


def test_a_fit_uses_its_design_and_its_weights(gappy):
    formula = "y ~ g + np.log(x1) + x3"
    table = smh.wls(formula, gappy, weights="w").fit().correlations(partial=True)
    expected = from_t(formula, gappy, gappy.w)
    close(table.loc["y", expected.index], expected)


def test_given_some_variables(gappy):
    table = smh.correlations(gappy[["y", "x1", "x2", "x3"]], given=["x3", "2 * x3"])
    assert table.index.tolist() == ["y", "x1", "x2"]
    close(table.loc["y", "x2"], from_t("y ~ x2 + x3", gappy)["x2"])
    table = smh.wls("y ~ x1 + x2", gappy, weights="w").fit().correlations(given="x3")
    close(table.loc["x1", "x2"], from_t("x1 ~ x2 + x3", gappy, gappy.w)["x2"])


def test_variables_that_the_model_left_out(gappy):
    res = smh.wls("y ~ x1 + g", gappy, weights="w").fit()
    table = res.residual_correlations(["x2", "x3"], partial=True)
    close(table.correlation, [from_t(f"y ~ x1 + g + {x}", gappy, gappy.w)[x] for x in table.index])
    assert table.nobs.tolist() == [91, 89]


def test_a_variable_that_the_others_explain(edu):
    with pytest.warns(smh.HeteroWarning, match="NaN for columns 'X1' and '2 . X1'"):
        table = smh.correlations(edu, ["Y", "X1", "2 * X1", "X2"], partial=True)
    close(table.loc["Y", "X2"], from_t("Y ~ X1 + X2", edu)["X2"])
    with pytest.warns(smh.HeteroWarning, match="NaN for column 'X1 - X2'"):
        table = smh.ols(EDU, edu).fit().residual_correlations(["X1 - X2"], partial=True)
    assert table.correlation.isna().all()
    with pytest.raises(smh.DataError, match="No row has all"):
        smh.correlations(edu.assign(X1=edu.X1[:9], X2=edu.X2[9:]), partial=True)


def test_ways_to_name_what_is_held_fixed(edu):
    close(smh.correlations(edu, given=edu.X1[::-1]), smh.correlations(edu, given="X1"))
    with pytest.raises(smh.HeteroError, match="in given="):
        smh.correlations(edu, partial=["X1"])
    with pytest.raises(smh.HeteroError, match="none is left"):
        smh.correlations(edu, ["Y"], given="Y")

"""A level with one row has no robust error, so a term is tested by its other levels."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import close


@pytest.fixture(params=[[0], [9], [0, 9]], ids=["first", "last", "two"])
def data(edu, request):
    edu["R"] = "r" + edu.Region.astype(str)
    edu.loc[request.param, "R"] = [f"r{level}" for level in request.param]
    return edu


def without_them(formula, data, cov_type="HC3"):
    others = data[data.groupby("R").R.transform("size") > 1]
    res = smf.ols(formula, others).fit(cov_type=cov_type, use_t=True)
    return res.f_test(np.eye(len(res.params))[1:4])


@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("cov_type", ["HC0", "HC3"])
def test_stepwise(data, direction, cov_type):
    limits = {"enter": 0, "remove": 0} if direction == "forward" else {"enter": 99, "remove": 99}
    found = smh.stepwise("Y ~ R", data, cov_type=cov_type, direction=direction, **limits)
    close(found.steps.pvalue, [without_them("Y ~ R", data, cov_type).pvalue], 1e-8)


def test_a_term_that_is_only_such_a_row_never_enters(edu):
    assert smh.stepwise("Y ~ ak", edu.assign(ak=edu.State == "AK"), cov_type="HC3").steps.empty


def test_tests_of_terms(data):
    with pytest.warns(smh.HeteroWarning, match="leverage"):
        res = smh.ols("Y ~ R + X1", data).fit(cov_type="HC3", use_t=True)
    test = without_them("Y ~ R + X1", data)
    for type in (2, 3):
        with pytest.warns(smh.HeteroWarning, match="Only 3 of the . df of R"):
            close(res.anova(type).loc["R"], [3, test.df_denom, test.fvalue, test.pvalue], 1e-8)
    with pytest.warns(smh.HeteroWarning, match="leverage"):
        table = res.wald_test_terms().table
    close(table.loc["R"], [test.fvalue, test.pvalue, 3, test.df_denom], 1e-8)
    assert np.isnan(table.pvalue["Intercept"]) == ("r0" in set(data.R))

"""What a test shows beside its p-value: its critical value, its working and its cautions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, book, close, flat, printed


def same_regression(test, auxiliary):
    expected = [auxiliary.params, auxiliary.bse, auxiliary.tvalues, auxiliary.pvalues]
    close(test.table[["coef", "se", "t", "pvalue"]].T, expected, 1e-7)
    close([*test.params, test.rsquared], [*auxiliary.params, auxiliary.rsquared], 1e-7)


def test_the_working_of_the_food_example():
    res = smh.ols("food_exp ~ income", book("poe4_food")).fit()
    tests = res.breusch_pagan(), res.white(), res.goldfeld_quandt("income")
    printed([test.rsquared for test in tests[:2]], "0.1846 0.1889")
    printed([test.critical_value() for test in tests], "3.84 5.99 2.22")
    printed(tests[2].variances, "3574.8 12921.9")
    assert "Auxiliary R-squared: 0.1846" in flat(tests[0].summary())
    assert "Critical value at 5%: 2.217" in flat(tests[2].summary())


def test_auxiliary_regressions_are_in_the_datas_units(sim):
    res = smh.wls("y ~ x1 + x2", sim, weights="w").fit()
    sim["e"] = res.wresid
    same_regression(res.breusch_pagan("g + x3"), smf.ols("I(e**2) ~ g + x3", sim).fit())
    same_regression(res.glejser("x1 + I(2 * x1)"), smf.ols("abs(e) ~ x1", sim).fit())
    auxiliary = smf.ols("I(e**2) ~ x1 + x2 + I(x1**2) + I(x1 * x2) + I(x2**2)", sim).fit()
    same_regression(res.white(), auxiliary)
    assert res.white().params.index.tolist() == ["Intercept", "x1", "x2", "x1^2", "x1:x2", "x2^2"]


def test_whites_table_leaves_out_repeated_columns(sim):
    sim["d"] = (sim.g == "a") * 1.0
    res = smh.ols("y ~ d + x1 + I(x1**2)", sim).fit()
    terms = "d + x1 + I(x1**2) + I(d * x1) + I(d * x1**2) + I(x1**3) + I(x1**4)"
    same_regression(res.white(), smf.ols(f"e ~ {terms}", sim.assign(e=res.resid**2)).fit())


def test_the_variances_of_parts_and_groups(sim):
    res = smh.wls("y ~ x1", sim, weights="w").fit()
    table = res.goldfeld_quandt(groups="g == 'a'").table
    for label, rows in sim.groupby(sim.g == "a"):
        part = smf.wls("y ~ x1", rows, weights=rows.w).fit()
        close(table.loc[label], [part.nobs, part.df_resid, part.ssr, part.scale])
    resid, test = res.wresid.groupby(sim.g), res.group_variance_test("g")
    close(test.variances, resid.var())
    close(test.table.mean_deviation, resid.agg(lambda e: (e - e.median()).abs().mean()))
    assert test.params is None and test.rsquared is None and res.white().variances is None


def test_the_pure_error_table(sim):
    sim["dose"] = sim.x1.round()
    line, means = (smf.wls(f, sim, weights=sim.w).fit() for f in ("y ~ dose", "y ~ C(dose)"))
    test = smh.lack_of_fit(line)
    close(test.table.loc["pure error", :"ms"], [means.df_resid, means.ssr, means.scale])
    close(test.table.loc["residual", :"ms"], [line.df_resid, line.ssr, line.scale])
    fvalue, pvalue, df = means.compare_f_test(line)
    gain = line.ssr - means.ssr
    close(test.table.loc["lack of fit"], [df, gain, gain / df, fvalue, pvalue])
    assert "pure error" in flat(test.summary()) and "nan" not in flat(test.summary())


def test_the_statistic_is_critical_at_its_own_pvalue(edu):
    res = smh.ols(EDU, edu).fit()
    tests = [res.white(), res.chow("Region"), res.goldfeld_quandt("X1", alternative="decreasing")]
    for test in tests:
        close(test.critical_value(test.pvalue), test.statistic, 1e-8)
    test = res.goldfeld_quandt("X1", alternative="two-sided")
    close(test.critical_value(test.pvalue), sorted([test.statistic, 1 / test.statistic]), 1e-8)
    with pytest.raises(smh.HeteroError, match="alpha"):
        test.critical_value(5)


@pytest.mark.parametrize("order_by", ["Region", "C(Region)", "day", "_fitted"])
@pytest.mark.parametrize(
    ("split", "drop", "tied"), [(0.5, 0, 16), (21, 0, 0), (29, 16, 0), (27, 12, 16), (20, 8, 28)]
)
def test_ties_are_noted_just_when_the_order_matters(edu, order_by, split, drop, tied):
    """The regions have 9, 12, 16 and 13 rows."""
    edu["day"] = pd.to_datetime(edu.Region, unit="D")
    tests = [
        smh.ols("Y ~ Region", rows.assign(Y=rows.Y + 99 * rows.Region))
        .fit()
        .goldfeld_quandt(order_by, split=split, drop=drop)
        for rows in (edu, edu.sample(frac=1, random_state=0))
    ]
    assert np.isclose(tests[0].statistic, tests[1].statistic) == (not tied)
    for test in tests:
        assert f"among {tied} rows with ties" in test.note if tied else not test.note


def test_the_table_of_tests_tells_the_cautions_apart(edu):
    notes = smh.ols("Y ~ Region", edu).fit().het_tests().note
    assert notes[notes != ""].to_dict() == {"Goldfeld-Quandt, by fitted": "ties at the split"}
    notes = smh.fgls("Y ~ Region", edu, groups="Region").fit().het_tests().note
    assert notes["Goldfeld-Quandt, by fitted"] == "descriptive only; ties at the split"


def test_a_column_keeps_its_name_in_the_null(edu):
    res = smh.ols(EDU, edu.assign(x_fitted=edu.X1)).fit()
    assert res.breusch_pagan("x_fitted + _fitted").null.endswith("x_fitted and the fitted values")
    assert res.goldfeld_quandt("x_fitted").null.endswith("high x_fitted")

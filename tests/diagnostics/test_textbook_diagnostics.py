"""Published diagnostics, to the digits printed."""

import numpy as np
import pytest

import sm_hetero as smh
from tests.support import EDU, book, close, printed


def test_education(edu):
    res = smh.ols(EDU, edu.set_index("State")).fit()
    table = res.influence_table()
    printed(
        table.loc["AK", ["resid_standardized", "leverage", "cooks_d", "dffits"]],
        "3.28 0.44 2.13 3.30",
    )
    printed(table.leverage["UT"], "0.29")
    assert table.index[table.influential].tolist() == ["AK"]
    assert table.index[table.high_leverage].tolist() == ["UT", "AK"]
    assert table.outlier["AK"]
    tests = (res.breusch_pagan(variant=variant).statistic for variant in ("koenker", "original"))
    printed([*tests, res.press()], "15.5895 13.291 106448.37")


def test_the_books_comparison(regional):
    table = smh.compare({"OLS": regional.ols_results, "WLS": regional})
    assert table.columns.tolist() == [(m, c) for m in ("OLS", "WLS") for c in ("coef", "se", "t")]
    printed(table.loc["Intercept"], "-277.577 132.4 -2.10 -316.024 77.42 -4.08")
    printed(table.xs("coef", axis=1, level=1).loc[["rsquared", "sigma"]], "0.497 0.477 35.81 36.52")
    printed(table.loc["rsquared_weighted", ("WLS", "coef")], "0.760")


def test_food_expenditure():
    res = smh.ols("food_exp ~ income", book("poe4_food")).fit()
    tests = [res.breusch_pagan(variant=v).statistic for v in ("koenker", "original", "frees")]
    printed([*tests, tests[0] / 40], "7.38 7.3439 6.6279 0.1846")
    printed([res.white().statistic, res.white().pvalue], "7.555 0.023")
    test = res.goldfeld_quandt("income")
    assert test.df == (18, 18)
    close(test.statistic, 12921.9 / 3574.8, 2e-5)


def test_wages_and_coke():
    test = (
        smh.ols("wage ~ educ+exper+metro", book("poe4_cps2")).fit().goldfeld_quandt(groups="metro")
    )
    assert test.df == (805, 189)
    printed(test.statistic, "2.09")
    test = smh.ols("coke ~ pratio+disp_coke+disp_pepsi", book("poe4_coke")).fit().white()
    printed([test.statistic, test.df, test.pvalue], "25.817 7.0 0.0005")


def test_liquidity():
    data = book("frees_liquidity")
    summary = smh.describe(data).loc["VOLUME", ["nobs", "mean", "median", "sd", "min", "max"]]
    printed(summary, "123 13.423 11.556 10.632 0.658 64.572")
    printed(smh.correlations(data).loc["VOLUME", "NTRAN"], "0.913")
    table = smh.ols("VOLUME ~ NTRAN", data).fit().residual_correlations()
    assert table.index.tolist() == ["AVGT", "PRICE", "SHARE", "VALUE", "DEBEQ"]
    printed(table.correlation, "-0.155 -0.017 0.055 0.007 0.078")
    table = smh.ols("VOLUME ~ AVGT + NTRAN", data).fit().residual_correlations()
    printed(table.correlation, "-0.015 0.096 0.071 0.089")
    res = smh.ols("VOLUME ~ PRICE + SHARE + VALUE", data).fit()
    printed(res.fit_statistics()[["rsquared", "sigma"]], "0.61 6.72")
    printed(res.vif_table()[["sd", "t", "vif"]].T, "21.37 115.1 8.157 -0.63 5.19 1.94 1.5 3.8 4.7")


@pytest.mark.parametrize(
    ("point", "figures"),
    [("A", "4.00 0.067 0.577"), ("B", "0.77 0.550 0.363"), ("C", "-4.01 0.550 9.832")],
)
def test_three_unusual_points(point, figures):
    data = book("frees_outlier_example")
    table = smh.ols("Y ~ X", data[data.POINT.isin(["base", point])]).fit().influence_table()
    printed(table.iloc[-1][["resid_standardized", "leverage", "cooks_d"]], figures)


def test_frees_aic(edu):
    res = smh.ols(EDU, edu).fit()
    close(
        res.fit_statistics().aic_frees, 50 * np.log(res.scale) + 50 * np.log(2 * np.pi) + 50 + 3 + 3
    )

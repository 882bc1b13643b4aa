"""Published fits, to the digits printed."""

import numpy as np
import pytest

import sm_hetero as smh
from tests.support import EDU, book, flat, printed

COKE = "coke ~ pratio + disp_coke + disp_pepsi"


def test_education_ols(edu, no_ak):
    res = smh.ols(EDU, edu).fit()
    printed(res.params, "-556.568 0.072 1.552 -0.004")
    printed(res.bse, "123.2 0.012 0.315 0.051")
    printed([res.rsquared, res.rsquared_adj, res.scale**0.5], "0.591 0.565 40.47")
    printed(res.HC0_se, "172.6704 0.0157153 0.424226 0.0559175")
    res = smh.ols(EDU, no_ak).fit()
    printed(res.params, "-277.577 0.048 0.887 0.067")
    printed(res.bse, "132.4 0.012 0.331 0.049")
    printed([res.rsquared, res.scale**0.5], "0.497 35.81")


def test_education_by_region(regional):
    printed(regional.params, "-316.024 0.062 0.874 0.029")
    printed(regional.bse, "77.42 0.0078 0.198 0.034")
    printed(regional.tvalues, "-4.08 8.00 4.41 0.85")
    table = regional.variance_table()
    assert table.nobs.to_dict() == {1: 9, 2: 12, 3: 16, 4: 12}
    printed(table.variance, "1632.50 2658.52 266.06 1036.83")
    printed(table.relative_sd, "1.177 1.503 0.475 0.938")
    measures = regional.fit_statistics()[["rsquared_unweighted", "sigma_unweighted", "rsquared"]]
    printed(measures, "0.477 36.52 0.760")


def test_education_by_likelihood(no_ak):
    model = smh.fgls(EDU, no_ak, groups="Region")
    ml, reml = model.fit("ml"), model.fit("reml")
    printed([*ml.params, ml.bse.iloc[0]], "-300.921 0.068790 0.78717 0.002652 49.758")
    printed([*reml.params, reml.bse.iloc[0]], "-302.195 0.068111 0.79534 0.005374 53.810")
    printed([ml.llf, reml.llf_reml], "-227.47966 -234.47804")


def test_supervisors():
    # The intercept's error is 4.569745 in R too; rounding it twice gives the 4.5698 often quoted.
    data, formula = book("chatterjee_supervisors"), "supervisors ~ workers"
    known = smh.fgls(formula, data, variance=smh.Power("workers", exponent=2))
    for model in (smh.wls(formula, data, weights="1/workers**2"), known):
        printed([*model.fit().params, *model.fit().bse], "3.8033 0.12099 4.5697 0.0090")


def test_food_expenditure():
    data, formula = book("poe4_food"), "food_exp ~ income"
    res = smh.ols(formula, data).fit()
    printed([*res.params, *res.bse], "83.42 10.21 43.41 2.09")
    res = smh.ols(formula, data).fit(cov_type="HC1", use_t=True)
    printed([*res.bse, *res.conf_int().loc["income"]], "27.46 1.81 6.55 13.87")
    res = smh.wls(formula, data, weights="1/income").fit()
    printed([*res.params, *res.bse], "78.68 10.45 23.79 1.39")
    printed(res.conf_int().loc["income"], "7.65 13.26")
    model = smh.fgls(formula, data, variance=smh.LogLinear("np.log(income)"))
    res = model.fit()
    printed([*res.variance_params, *res.params, *res.bse], "0.9378 2.329 76.05 10.63 9.71 0.97")
    printed(model.fit("ml").llf, "-225.7151846")  # nlme's
    # Stata's manual has the data in single precision, which shows in the last digit.
    res = smh.fgls(formula, data.astype("float32"), variance="np.log(income)").fit("ml")
    printed([*res.params, res.llf], "76.07294 10.63444 -225.71519")
    printed([*res.variance_params, res.variance_test().statistic], "0.468405 2.769762 19.59")


def test_wages_by_metro():
    variance = smh.Groups("metro", estimate="separate")
    res = smh.fgls("wage ~ educ + exper + metro", book("poe4_cps2"), variance=variance).fit()
    printed(res.variance_params, "15.243 31.824")
    printed([*res.params, *res.bse], "-9.398 1.196 0.1322 1.539 1.020 0.0685 0.0145 0.346")


def test_linear_probability_model():
    data = book("poe4_coke")
    res = smh.ols(COKE, data).fit(cov_type="HC0")
    printed([*res.params, *res.bse], "0.8902 -0.4009 0.0772 -0.1657 0.0652 0.0603 0.0339 0.0343")
    with pytest.warns(smh.HeteroWarning, match="16 rows clipped"):
        res = smh.fgls(COKE, data, variance=smh.Bernoulli("clip")).fit()
    printed([*res.params, *res.bse], "0.6505 -0.1652 0.0940 -0.1314 0.0568 0.0444 0.0399 0.0354")
    with pytest.warns(smh.HeteroWarning, match="16 rows dropped"):
        res = smh.fgls(COKE, data, variance=smh.Bernoulli("drop")).fit()
    assert res.nobs == 1124
    printed([*res.params, *res.bse], "0.8795 -0.3859 0.0760 -0.1587 0.0594 0.0527 0.0353 0.0360")


def test_blood_pressure():
    model = smh.fgls("dbp ~ age", book("kutner_blood_pressure"), variance=smh.LinearSD("age"))
    res = model.fit()
    printed(res.variance_params, "-1.54948 0.19817")
    printed([*res.params, *res.bse, res.scale], "55.566 0.59634 2.521 0.0792 1.47")
    assert "Weighted MSE: 1.47" in flat(res.summary())
    printed(model.fit("iterate").params, "55.5626 0.59643")


def test_liquidity():
    data = book("frees_liquidity")
    res = smh.ols("VOLUME ~ NTRAN", data).fit()
    printed([res.nobs, *res.params, *res.bse], "123 1.65 0.00183 0.617 0.000074")
    res = smh.ols("VOLUME ~ AVGT + NTRAN", data).fit()
    printed([*res.params, *res.bse], "4.41 -0.322 0.00167 1.30 0.135 0.000098")


def test_exact_collinearity_is_spelled_out():
    data = {"y": [23, 83, 63, 103], "x1": [2, 8, 6, 10], "x2": [6, 9, 8, 10]}
    with pytest.warns(smh.CollinearityWarning, match=r"x2 = 5 \+ 0.5·x1"):
        res = smh.ols("y ~ x1 + x2", data).fit()
    design = np.column_stack([np.ones(4), data["x1"], data["x2"]])
    np.testing.assert_allclose(res.params, np.linalg.pinv(design) @ data["y"])
    assert "x2 = 5 + 0.5·x1" in flat(res.summary())


@pytest.mark.parametrize("year", [1960, 1970])
def test_the_chapters_exercises_on_other_years(year):
    data = book(f"chatterjee_education_{year}")
    res = smh.fgls(EDU, data, groups="Region").fit()
    indicators = smh.fgls(EDU + " + C(Region)", data, groups="Region").fit()
    assert res.chow("Region").df == (12, 34)
    assert indicators.compare_f_test(res)[2] == 3

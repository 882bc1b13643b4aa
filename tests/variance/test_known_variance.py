"""Rows that come with their variances, against metafor."""

import json
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sm_hetero as smh
from tests.support import ROOT, book, close, flat, printed

METAFOR = json.loads((ROOT / "tests/reference/known_variance.json").read_text())
DATA = pd.DataFrame(METAFOR["data"])
METHODS = ["none", "twostep", "iterate", "ml", "reml"]
every_fit = pytest.mark.parametrize(("y", "method"), list(product(["y", "calm"], METHODS)))
TRUE_VALUE = {"g": ["b"], "x": [3.0], "v": [0.0]}


def fit(method, formula="y ~ g + x", data=DATA, v="v", absorb=None, **options):
    variance = smh.KnownVariance(v, excess=method != "none")
    model = smh.fgls(formula, data, variance=variance, absorb=absorb)
    return model.fit(method.replace("none", "twostep"), tol=1e-11, **options)


def near(actual, expected):
    close(actual, expected, 1e-7, atol=1e-11)


def same_prediction(res, expected):
    row = res.get_prediction(TRUE_VALUE).summary_frame().iloc[0]
    near(row[["mean", "mean_se"]], [expected["pred"], expected["se"]])
    near(row.obs_ci_upper, expected.get("pi.ub") or row.mean_ci_upper)


@every_fit
@pytest.mark.parametrize("route", ["fit", "refit", "saved without data"])
def test_estimates_tests_and_likelihoods(y, method, route):
    res, expected = fit(method, f"{y} ~ g + x"), METAFOR[y][method]
    if route == "refit":
        res = fit(method, "x ~ g", v=DATA.v.to_numpy()).refit(
            f"{y} ~ g + x", variance=res.model._function
        )
    elif route != "fit":
        res.remove_data()
        res = pickle.loads(pickle.dumps(res))
    assert res.scale == 1 and not res.use_t and res.converged
    near([res.params, res.bse, res.pvalues], [expected[key] for key in ("params", "se", "pvalues")])
    for name in ("llf", "llf_reml", "aic", "bic"):
        near(getattr(res, name), expected[name])
    test = res.goodness_of_fit()
    near([test.statistic, test.pvalue], [expected["q"], expected["q_pvalue"]])
    near([res.f_pvalue, res.i_squared], [expected["overall"], expected["i2"] / 100])
    text = flat(res.summary())
    assert f"I²: {expected['i2']:.2f}%" in text and "Q on 14 df" in text and "nan" not in text
    same_prediction(res, expected["at"])
    if method != "none":
        near(res.variance_params["excess"], expected["excess"])
        near(res.variance_table().se["excess"], expected["excess_se"])
        assert (res.variance_params["excess"] == 0) == (y == "calm")


@every_fit
def test_residuals_terms_and_limits(y, method):
    res, expected = fit(method, f"{y} ~ g + x"), METAFOR[y][method]
    table = res.influence_table()
    near([table.leverage, table.resid_standardized], [expected["hat"], expected["standardized"]])
    near(res.anova().pvalue["g"], expected["g_pvalue"])
    near(res.compare_f_test(res.refit(". ~ x"))[1], expected["g_pvalue"])
    near(res.get_robustcov_results("CR2", groups="lab").pvalues, expected["cr2"])
    near(res.fitted_variance, DATA.v + expected["excess"])
    if method != "none":
        near(res.variance_conf_int().loc["excess"], expected["limits"])


@every_fit
def test_knapp_hartung(y, method):
    res = fit(method).refit(f"{y} ~ .", cov_type="knapp-hartung")
    expected = METAFOR[y][method]["knha"]
    near([res.bse, res.pvalues], [expected["se"], expected["pvalues"]])
    near([res.f_pvalue, res.anova().pvalue["g"]], [expected["overall"], expected["g_pvalue"]])
    same_prediction(res, expected["at"])
    near(res.get_robustcov_results("nonrobust").pvalues, METAFOR[y][method]["pvalues"])


def test_likelihood_ratios():
    res = fit("ml")
    tests = [res.compare_lr_test(other) for other in (fit("ml", "y ~ x"), fit("none"))]
    near([test[0] for test in tests], METAFOR["y"]["ml"]["lr"])
    assert [test[2] for test in tests] == [2, 1]


@pytest.mark.parametrize("method", METHODS)
def test_units_order_and_absorbing_change_nothing(method):
    res, expected = fit(method), METAFOR["y"][method]
    for unit in (1e-9, 1e9):
        data = DATA.assign(y=DATA.y * unit, se=np.sqrt(DATA.v) * unit).sample(
            frac=1, random_state=0
        )
        near(fit(method, data=data, v="se**2").bse / unit, expected["se"])
    absorbed = fit(method, "y ~ x", absorb="g")
    near([absorbed.bse["x"], absorbed.aic], [res.bse["x"], res.aic])
    near(absorbed.variance_table(), res.variance_table())
    assert str(absorbed.goodness_of_fit()) == str(res.goodness_of_fit())
    same_prediction(absorbed, expected["at"])


def test_the_bcg_trials():
    def figures(method, formula="yi ~ 1", **options):
        res = fit(method, formula, book("metadat_bcg"), "vi", **options)
        return [res.params.iloc[-1], res.bse.iloc[-1], *res.variance_params]

    printed(figures("none"), "-0.430285 0.040499")
    printed(figures("twostep"), "-0.714117 0.178742 0.308760")
    printed(figures("reml"), "-0.714532 0.179782 0.313243")
    printed(
        figures("reml", "yi ~ ablat", cov_type="knapp-hartung"), "-0.0291017 0.0082014 0.076348"
    )


@pytest.mark.parametrize("method", METHODS)
def test_two_rows_and_rows_that_agree_exactly(method):
    res = fit(method, "y ~ 1", {"y": [2.0, 2.0, 2.0], "v": [1.0, 2.0, 2.0]})
    near([*res.params, *res.bse, res.variance_params.sum()], [2, np.sqrt(0.5), 0])
    assert "rounding" not in flat(res.summary())
    if method not in ("none", "ml"):  # with two rows, the other methods agree
        res = fit(method, "y ~ 1", {"y": [1.0, 3.0], "v": [0.1, 0.4]})
        near([*res.params, *res.bse, *res.variance_params], METAFOR["two_rows"])


def test_a_new_row_adds_its_own_variance():
    res, expected = fit("reml"), METAFOR["y"]["reml"]
    sd = np.sqrt(expected["at"]["se"] ** 2 + expected["excess"] + 2)
    new = res.get_prediction(TRUE_VALUE | {"v": [2.0]}).summary_frame()
    near(new.obs_ci_upper, expected["at"]["pred"] + stats.norm.isf(0.025) * sd)
    with pytest.raises(smh.EstimationError, match="not positive"):
        res.get_prediction(TRUE_VALUE | {"v": [-0.01]})


class Given(smh.VarianceFunction):
    fixed_scale = True

    def fit(self, z, resid):
        return np.empty(0)

    def variance(self, params, z):
        return z[:, 1]


class GivenAndMore(Given):
    def fit(self, z, resid):
        return np.log([np.mean(resid**2)])

    def variance(self, params, z):
        return z[:, 1] + np.exp(params[0])


@pytest.mark.parametrize(("kind", "method"), list(product([Given, GivenAndMore], ["ml", "reml"])))
def test_a_users_class_can_fix_its_scale(kind, method):
    res = pickle.loads(pickle.dumps(smh.fgls("y ~ g + x", DATA, variance=kind("v")).fit(method)))
    expected = METAFOR["y"]["none" if kind is Given else method]
    close([res.bse, res.pvalues], [expected["se"], expected["pvalues"]], 1e-6)
    close([res.scale, res.aic, res.llf_reml], [1, expected["aic"], expected["llf_reml"]], 1e-7)
    assert "nan" not in flat(res.summary())
    if kind is Given:
        near(res.goodness_of_fit().statistic, expected["q"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit("reml", v="v - 0.1"), "not positive and finite in rows"),
        (lambda: fit("none", v="0 * v"), "Give every row a positive variance"),
        (lambda: fit("loo"), "Use method='reml'"),
        (lambda: fit("reml").refit(weights="1/v"), "leave out weights="),
        (lambda: fit("reml").refit(correlation=smh.Exchangeable("lab")), "correlation= estimates"),
        (lambda: fit("reml").variance_test(), "goodness_of_fit"),
        (lambda: fit("none").variance_conf_int(), "no estimated parameter"),
        (lambda: smh.fgls("y ~ x", DATA, groups="g").fit().goodness_of_fit(), "needs known"),
        (lambda: smh.ols("y ~ x", DATA).fit(cov_type="knapp-hartung"), "estimates its scale"),
        (lambda: smh.KnownVariance("v", excess=0.3), "excess"),
        (lambda: smh.KnownVariance(None), "needs a column"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(smh.HeteroError, match=message):
        call()

"""Likelihood fits of the functions whose log variance is not linear, and nlme's spellings."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import sm_hetero as smh
from tests.support import ROOT, book, close, flat, printed, same_fit

NLME = json.loads((ROOT / "tests/reference/variance.json").read_text())
ASSAY = pd.DataFrame(NLME["assay"])
DATA = {
    "assay": ("y ~ x", lambda: ASSAY),
    "dosed": ("y ~ x", lambda: ASSAY.query("x > 0")),
    "toluene": ("peak_area ~ amount", lambda: book("rl95_toluene")),
    "cadmium": ("absorption ~ concentration", lambda: book("rl95_cadmium")),
    "squid": ("Testisweight ~ DML * C(MONTH)", lambda: book("zuur_squid")),
}


class SumOfParts(smh.VarianceFunction):
    def fit(self, z, resid):
        return np.linalg.lstsq(z, resid**2, rcond=None)[0]

    def variance(self, params, z):
        return z @ params


class UpToAFactor(smh.VarianceFunction):
    def fit(self, z, resid):
        return 1 / z[:, 1:].mean(axis=0)

    def variance(self, params, z):
        return 1 + z[:, 1:] @ params


CASES = [
    ("const_prop", "assay", smh.LinearVariance("I(x**2)")),
    ("const_prop", "assay", SumOfParts("I(x**2)")),
    ("const_prop", "assay", UpToAFactor("I(x**2)")),
    ("const_line", "assay", smh.LinearSD("x")),
    ("const_line", "assay", smh.ConstantPower("x", exponent=1)),
    ("const_power", "assay", smh.ConstantPower("x")),
    ("const_power_known", "assay", smh.ConstantPower("-x")),
    ("power_by_group", "dosed", "C(g):np.log(x)"),
    ("group_and_power", "dosed", "C(g) + np.log(x)"),
    ("toluene_const_prop", "toluene", smh.LinearVariance("I(amount**2)")),
    ("toluene_const_line", "toluene", smh.LinearSD("amount")),
    ("cadmium_const_prop", "cadmium", smh.LinearVariance("I(concentration**2)")),
    ("cadmium_const_power", "cadmium", smh.ConstantPower("concentration")),
    ("squid_power_by_month", "squid", "C(MONTH):np.log(DML)"),
    ("squid_month_and_exp", "squid", "C(MONTH) + DML"),
    ("squid_const_power", "squid", smh.ConstantPower("DML")),
]


def model(data, variance, **options):
    formula, read = DATA[data]
    return smh.fgls(formula, read(), variance=variance, **options)


@pytest.mark.parametrize(("case", "data", "variance"), CASES, ids=repr)
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_equals_nlme(case, data, variance, method):
    res = model(data, variance, weights="w" if case.endswith("known") else None).fit(method)
    expected = NLME["gls"][case][method]
    assert res.converged
    close(res.llf if method == "ml" else res.llf_reml, expected["loglik"], 1e-8)
    # nlme's optimizer stops with about four digits of the variance parameters.
    close((res.fittedvalues[:8] - expected["fitted"]) / expected["sd"], 0, atol=1e-3)
    scale = res.ssr / (res.nobs if method == "ml" else res.df_resid)
    close(np.sqrt(scale / res.model.weights[:8]), expected["sd"], 1e-3)


def test_the_parameters_of_two_calibrations():
    res = model("toluene", smh.LinearVariance("I(amount**2)")).fit("reml")
    printed([*res.variance_params, *res.bse], "37.5786 0.0265633 2.42148 0.042357")
    res = model("cadmium", smh.LinearVariance("I(concentration**2)")).fit("reml")
    printed([*res.variance_params, *res.bse], "0.103480 0.00351065 0.124805 0.017047")


def calibration(seed):
    x, rng = np.repeat([0.0, 1, 2, 5, 10, 20, 50], 3), np.random.default_rng(seed)
    return pd.DataFrame({"x": x, "y": x + rng.normal(size=21) * np.sqrt(0.01 + (0.08 * x) ** 2)})


@pytest.mark.parametrize(
    "variance", [smh.LinearVariance("I(x**2)"), smh.ConstantPower("x"), SumOfParts("I(x**2)")]
)
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-9, 1e9), (1e9, 1e-9), (1e9, 1e9)])
def test_the_units_do_not_matter(variance, x_unit, y_unit):
    data = calibration(1)
    plain, scaled = (
        smh.fgls("y ~ x", frame, variance=variance).fit("reml", "kenward-roger")
        for frame in (data, data * [x_unit, y_unit])
    )
    close(scaled.fitted_variance / y_unit**2, plain.fitted_variance, 1e-6)
    close(scaled.pvalues, plain.pvalues, 1e-5)


@pytest.mark.parametrize("variance", [SumOfParts("I(x**2)"), UpToAFactor("I(x**2)")], ids=repr)
def test_kenward_roger_does_not_depend_on_how_a_model_is_written(variance):
    ours, theirs = (
        model("assay", function).fit("reml", "kenward-roger")
        for function in (smh.LinearVariance("I(x**2)"), variance)
    )
    same_fit(ours, theirs, 1e-6)
    new = {"x": [0, 30]}
    close(*(res.get_prediction(new).summary_frame() for res in (ours, theirs)), 1e-6)
    close(ours.aic, theirs.aic)


def test_kenward_roger_against_the_papers_matrices():
    res = model("assay", smh.LinearVariance("I(x**2)")).fit("reml", "kenward-roger")
    x, inverse = res.model.exog, np.diag(1 / res.fitted_variance)
    parts = [np.eye(len(x)), np.diag(x[:, 1] ** 2)]
    phi = np.linalg.inv(x.T @ inverse @ x)
    m = inverse - inverse @ x @ phi @ x.T @ inverse
    w = np.linalg.inv([[np.trace(m @ a @ m @ b) / 2 for a in parts] for b in parts])
    sides = [part @ inverse @ x for part in parts]
    total = sum(w[i, j] * sides[i].T @ m @ sides[j] for i in (0, 1) for j in (0, 1))
    close(res.cov_params(), phi + 2 * phi @ total @ phi, 1e-6)
    close(res.variance_table().se, np.sqrt(w.diagonal()), 1e-6)


@pytest.mark.parametrize("variance", [smh.ConstantPower("x", 1), smh.LinearVariance("I(x**2)")])
def test_a_constant_that_ends_at_zero_is_reported(variance):
    x = np.linspace(1, 9, 30)
    data = {"x": x, "y": x + x**3 * np.random.default_rng(3).normal(size=30)}
    with pytest.warns(smh.HeteroWarning, match="ends on its bound of 0"):
        res = smh.fgls("y ~ x", data, variance=variance).fit("reml")
    assert res.converged and res.variance_params.iloc[0] == 0
    assert "ends on its bound of 0" in flat(res.summary())
    same_fit(res, smh.wls("y ~ x", data, weights="1 / x**2").fit(), 1e-7)


def test_the_two_step_constant_power_makes_the_residuals_most_likely():
    res = model("assay", smh.ConstantPower("x")).fit()
    resid = res.ols_results.resid

    def deviance(params):
        sd = params[0] + params[1] * ASSAY.x.to_numpy() ** params[2]
        return np.sum(2 * np.log(sd) + (resid.to_numpy() / sd) ** 2)

    best = optimize.minimize(deviance, [0.3, 0.1, 1], method="Nelder-Mead", tol=1e-9)
    close(res.variance_params, best.x, 1e-5)


def test_a_variance_that_cannot_be_positive_is_refused():
    with pytest.raises(smh.EstimationError, match="not positive and finite in rows"):
        model("assay", smh.LinearSD("0 + x")).fit("reml")
    with pytest.raises(smh.EstimationError, match="exponent must be positive"):
        model("assay", smh.ConstantPower("x", exponent=-1)).fit("reml")
    with pytest.raises(smh.EstimationError, match="3 parameters, but abs.* only 2 values"):
        model("assay", smh.ConstantPower("np.minimum(x, 1)")).fit()
    with pytest.raises(smh.HeteroError, match="ConstantPower needs a column"):
        smh.ConstantPower(None)


@pytest.mark.parametrize("method", ["twostep", "iterate"])
@pytest.mark.parametrize(
    "variance",
    [smh.LinearVariance("I(amount**2)"), smh.LinearSD("amount"), SumOfParts("I(amount**2)")],
)
def test_textbook_weights_that_plainly_fail_are_reported(variance, method):
    with pytest.warns(smh.HeteroWarning, match=r"plainly fail.* \d\d times smaller.*'reml'"):
        res = model("toluene", variance).fit(method)
    assert "plainly fail" in flat(res.summary())


def test_small_residuals_of_high_leverage_are_not_taken_for_failed_weights():
    rng, x = np.random.default_rng(0), np.arange(1.0, 61)
    data = pd.DataFrame({"x": x, "own": np.where(x < 15, x, 0), "y": rng.normal(size=60) * (9 + x)})
    with pytest.warns(smh.HeteroWarning, match="zero to rounding"):
        res = smh.fgls("y ~ C(own)", data, variance="x").fit()
    assert "plainly fail" not in flat(res.summary())

"""Intervals for the variance parameters, and the test of a constant variance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

import sm_hetero as smh
from tests.support import close
from tests.variance.test_two_components import ASSAY, NLME, SumOfParts, UpToAFactor, model


@pytest.mark.parametrize(
    ("case", "data", "x"), [("power", "dosed", "x"), ("squid_power", "squid", "DML")]
)
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_an_exponent_has_nlmes_interval(case, data, x, method):
    limits = model(data, smh.Power(x)).fit(method).variance_conf_int()
    close(limits.loc["exponent"] / 2, NLME["gls"][case][method]["exponent_limits"], 1e-4)


@pytest.mark.parametrize("method", ["twostep", "iterate", "ml", "reml"])
def test_a_one_way_layout_has_the_exact_intervals(sim, method):
    res = smh.fgls("y ~ g", sim, groups="g").fit(method)
    df = sim.groupby("g").size() - 1
    squares = sim.groupby("g").y.var() * df
    expected = {
        "lower": squares / stats.chi2.ppf(0.95, df),
        "upper": squares / stats.chi2.ppf(0.05, df),
    }
    res.remove_data()
    pd.testing.assert_frame_equal(
        res.variance_conf_int(0.1), pd.DataFrame(expected), rtol=1e-7, check_index_type=False
    )


def test_two_steps_have_the_intervals_of_their_regression(sim):
    res = smh.fgls("y ~ x1", sim, variance="x1 + g").fit()
    auxiliary = smf.ols("np.log(e**2) ~ x1 + g", sim.assign(e=res.ols_results.resid)).fit()
    close(res.variance_conf_int(0.2), auxiliary.conf_int(0.2))


X = ASSAY.x.to_numpy()
PROFILED = [
    (smh.LinearVariance("I(x**2)"), lambda a, b: a + b * X**2),
    (SumOfParts("I(x**2)"), lambda a, b: a + b * X**2),
    (smh.ConstantPower("x"), lambda a, b, power: (a + b * X**power) ** 2),
    (UpToAFactor("I(x**2)"), lambda ratio, scale: scale * (1 + ratio * X**2)),
]


@pytest.mark.parametrize(("function", "variance_of"), PROFILED, ids=[repr(p[0]) for p in PROFILED])
def test_other_limits_are_where_the_likelihood_ratio_rejects(function, variance_of):
    res = model("assay", function).fit("reml")
    x, y = res.model.exog, res.model.endog
    estimate = np.r_[res.variance_params, res.scale][: variance_of.__code__.co_argcount]

    def deviance(params):
        weights = 1 / variance_of(*params)
        gram = x.T * weights @ x
        resid = y - x @ np.linalg.solve(gram, x.T * weights @ y)
        return np.linalg.slogdet(gram)[1] - np.log(weights).sum() + weights @ resid**2

    def profile(j, value):
        start = np.log(np.delete(estimate, j))
        return optimize.minimize(
            lambda logs: deviance(np.insert(np.exp(logs), j, value)), start
        ).fun

    for j, limits in enumerate(res.variance_conf_int(0.1).to_numpy()):
        assert limits[0] < estimate[j] < limits[1]
        close([profile(j, v) - deviance(estimate) for v in limits], stats.chi2.ppf(0.9, 1), 1e-5)


def test_a_limit_stops_at_the_bound():
    limits = model("squid", smh.ConstantPower("DML")).fit("reml").variance_conf_int()
    assert limits.lower["constant"] == 0 < limits.lower["coefficient"]


def test_refusals():
    with pytest.raises(smh.HeteroError, match="alpha must lie"):
        model("dosed", smh.Power("x")).fit().variance_conf_int(95)
    with pytest.raises(smh.HeteroError, match="no estimated parameter"):
        model("dosed", smh.Power("x", 2)).fit().variance_conf_int()
    with pytest.raises(smh.HeteroError, match="Fit with method='reml'"):
        model("assay", smh.ConstantPower("x")).fit().variance_conf_int()
    res = model("dosed", smh.Power("x")).fit("reml")
    res.remove_data()
    with pytest.raises(smh.HeteroError, match="remove_data"):
        res.variance_conf_int()


def test_the_wald_test_centres_the_log_variances_of_unequal_groups():
    # Each group's variance is set to the mean of its log, found by integration, so none stands out.
    sizes = [2, 3, 6, 40]
    logs = [stats.chi2(n - 1).expect(np.log) - np.log(n - 1) for n in sizes]
    parts = [
        stats.zscore(np.arange(n), ddof=1) * np.exp(v / 2) for n, v in zip(sizes, logs, strict=True)
    ]
    data = {"y": np.concatenate(parts), "g": np.repeat(sizes, sizes)}
    close(smh.fgls("y ~ C(g)", data, groups="g").fit().variance_test().statistic, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "sd", "usual"),
    [
        (smh.LinearSD("x"), lambda x: x, "1.6"),
        (smh.LinearVariance("x"), np.sqrt, "1"),
        (smh.LogLinear("x"), np.exp, "3.6"),
    ],
)
def test_the_summary_gives_the_weighted_mse_of_a_right_model(function, sd, usual):
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 3, 400_000)
    res = smh.fgls("y ~ x", {"x": x, "y": sd(x) * rng.normal(size=len(x))}, variance=function).fit()
    assert f"the weighted MSE is near {usual}." in " ".join(str(res.summary()).split())
    close(function._traits().usual_mse, res.scale, 0.01)


@pytest.mark.parametrize("method", ["twostep", "reml"])
def test_a_function_that_cannot_be_constant_is_not_tested_against_one(sim, method):
    res = smh.fgls("y ~ x1", sim, variance=smh.LinearSD("0 + x1 + x3")).fit(method)
    with pytest.raises(smh.HeteroError, match="no intercept"):
        res.variance_test()

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sm_hetero as smh
from tests.support import EDU, R, close, flat, same_fit

NLME = {
    "ident": (EDU, "no_ak", {"groups": "Region"}),
    "power": (EDU, "edu", {"variance": smh.Power("X1")}),
    "exp": (EDU, "edu", {"variance": "X1"}),
    "two_exp": ("y ~ x1 + x2", "sim", {"variance": "x1 + x3"}),
    "ident_known": ("y ~ x1 + x2", "sim", {"groups": "g", "weights": "w"}),
    "power_known": ("y ~ x1 + x2", "sim", {"variance": smh.Power("x1"), "weights": "w"}),
    "power_fitted": ("y ~ x1 + x2", "sim", {"variance": smh.Power("_fitted")}),
}


@pytest.mark.parametrize("case", NLME)
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_equals_nlme(case, method, request):
    formula, data, options = NLME[case]
    res = smh.fgls(formula, request.getfixturevalue(data), **options).fit(method)
    expected = R["gls"][case][method]
    assert res.converged
    # nlme's optimizer stops with about five digits of the variance parameters.
    close((res.params - expected["coef"]) / res.bse, 0, atol=1e-4)
    close(res.bse, expected["se"], 1e-4)
    close(res.llf if method == "ml" else res.llf_reml, expected["loglik"], 1e-8)
    close(res.model.weights**-0.5, expected["sd"], 1e-4)


def test_the_likelihood_and_its_criteria(no_ak):
    res = smh.fgls(EDU, no_ak, groups="Region").fit("ml")
    sd = no_ak.Region.map(res.variance_params) ** 0.5
    llf = stats.norm.logpdf(no_ak.Y, res.fittedvalues, sd).sum()
    close([res.llf, res.aic, res.bic], [llf, 14 - 2 * llf, 7 * np.log(49) - 2 * llf])
    test = res.variance_test()
    close([test.statistic, test.df], [2 * (llf - res.ols_results.llf), 3])


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_variance_errors_come_from_the_expected_information(sim, method):
    res = smh.fgls("y ~ x1 + x2", sim, variance="x1 + x3").fit(method)
    x, z = res.model.wexog, sm.add_constant(sim[["x1", "x3"]].to_numpy())
    residual_maker = np.eye(len(x)) - (method == "reml") * x @ np.linalg.pinv(x)
    information = z.T @ residual_maker**2 @ z / 2
    close(res.variance_table().se, np.sqrt(np.diag(np.linalg.inv(information))))


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_groups_and_their_dummies_agree_over_twelve_orders_of_magnitude(method):
    rng, g = np.random.default_rng(0), np.repeat(np.arange(4), 25)
    data = pd.DataFrame({"g": g, "x": rng.normal(size=100)})
    data["y"] = 5 + data.x + rng.normal(size=100) * 100.0 ** (g - 2)
    grouped = smh.fgls("y ~ x", data, groups="g").fit(method)
    same_fit(grouped, smh.fgls("y ~ x", data, variance="C(g)").fit(method), 1e-6)
    close(np.log10(grouped.variance_params), [-8, -4, 0, 4], atol=0.5)


@pytest.mark.filterwarnings("ignore:The weights of .* have collapsed")  # as at seed 14
@pytest.mark.parametrize("seed", range(30))
def test_the_score_is_zero_on_awkward_data(seed):
    rng = np.random.default_rng(seed)
    x = sm.add_constant(rng.lognormal(size=(60, 2)) * [1e-6, 1e6] + [0, 1e8])
    y = 1e7 + rng.standard_t(2, 60) * (x[:, 1] * 1e6) ** rng.uniform(0, 2)
    res = smh.FGLS(y, x).fit("ml")
    basis = np.linalg.qr(x / x.max(axis=0))[0]
    assert res.converged
    close(basis.T @ (res.wresid**2 - 1), 0, atol=1e-3)


@pytest.mark.parametrize("options", [{"groups": "small"}, {"variance": "small"}])
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_collapsing_variance_is_reported(options, method):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=30), "small": np.arange(30) < 2})
    data["y"] = data.x + rng.normal(size=30)
    data.loc[:1, "y"] = smh.ols("y ~ x", data[2:]).fit().predict(data[:2]) + 0.01
    with pytest.raises(smh.EstimationError, match="(group True|rows 0 and 1).*collapses to zero"):
        smh.fgls("y ~ x", data, **options).fit(method)


def test_a_local_maximum_of_an_unbounded_likelihood_is_reported(edu):
    with pytest.warns(smh.HeteroWarning, match="unbounded.*group True"):
        smh.fgls(EDU, edu, groups="State.isin(['OH', 'MN', 'WI'])").fit("ml")


@pytest.mark.parametrize("method", ["iterate", "ml", "reml"])
def test_a_fit_that_does_not_converge_says_so(no_ak, method):
    with pytest.warns(smh.ConvergenceWarning, match="did not converge in 2 iterations"):
        res = smh.fgls(EDU, no_ak, groups="Region").fit(method, maxiter=2)
    assert not res.converged
    assert "did not converge" in flat(res.summary())

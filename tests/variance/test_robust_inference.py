"""The variance model's tests under a robust covariance."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sm_hetero as smh
from tests.support import book, close, flat

NORMAL = "assume normal errors"


def skewed(seed, count=600):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(1, 5, count), "g": np.arange(count) % 3})
    return data.assign(y=data.x + rng.exponential(size=count), firm=np.arange(count) // 6)


def test_the_sandwich_is_that_of_a_gamma_regression_of_the_squares():
    # The tails are heavy where x is extreme, so the sandwich exceeds its floor.
    data, rng = skewed(0, 20_000), np.random.default_rng(1)
    tails = np.where(abs(data.x - 3) > 1.5, rng.laplace(size=20_000), rng.normal(size=20_000) * 1.4)
    res = smh.fgls("y ~ x", data.assign(y=tails * data.x**0.1), variance="x").fit("ml", "HC3")
    family = sm.families.Gamma(sm.families.links.Log())
    twin = sm.GLM(res.resid**2, sm.add_constant(data.x), family).fit(cov_type="HC0")
    close(res.variance_table().se["x"], twin.bse["x"], 0.005)
    close(res.variance_test().statistic, twin.tvalues["x"] ** 2, 0.01)
    close(res.variance_conf_int().loc["x"], twin.conf_int().loc["x"], 0.005)


@pytest.mark.parametrize("variance", ["x", smh.LinearSD("x")])
@pytest.mark.parametrize("method", ["twostep", "loo"])
@pytest.mark.slow
def test_the_errors_match_the_spread_of_the_estimates(variance, method):
    fits = (smh.fgls("y ~ x", skewed(s), variance=variance).fit(method, "HC3") for s in range(100))
    slopes = pd.DataFrame([res.variance_table().loc["x"] for res in fits])
    assert 0.85 < slopes.se.mean() / slopes.coef.std() < 1.3


@pytest.mark.parametrize("variance", ["education + experience", smh.Groups("parttime")])
@pytest.mark.slow
def test_real_wage_residuals_of_a_constant_variance(variance):
    wages, rng, rejected = book("r_cps1988"), np.random.default_rng(0), []
    errors = smh.ols("wage ~ education + experience", wages).fit().resid
    for _ in range(60):
        data = wages.sample(600, random_state=rng).assign(wage=rng.choice(errors, 600))
        res = smh.fgls("wage ~ education + experience", data, variance=variance).fit("reml")
        rejected.append(
            [r.variance_test().pvalue < 0.05 for r in (res, res.get_robustcov_results())]
        )
    plain, robust = np.sum(rejected, axis=0)
    assert plain >= 15 and robust <= 5


@pytest.mark.parametrize("variance", ["x", smh.Groups("g")])
@pytest.mark.parametrize("method", ["twostep", "ml"])
def test_copies_within_a_cluster_add_no_information(variance, method):
    data = skewed(0, 6000).assign(row=range(6000))  # so many that leverages do not matter
    how = {"method": method, "cov_type": "cluster", "cov_kwds": {"groups": "row"}}
    once, copied = (
        smh.fgls("y ~ x", rows, variance=variance).fit(**how).variance_conf_int()
        for rows in (data, pd.concat([data] * 4, ignore_index=True))
    )
    close(np.sum(copied.upper - copied.lower), np.sum(once.upper - once.lower), 0.15)


def test_normal_errors_with_a_correlation_give_the_likelihoods_errors():
    data, rng = skewed(0, 6000), np.random.default_rng(0)
    data["y"] = (2 * rng.normal(size=1000)[data.firm] + rng.normal(size=6000)) * np.exp(data.x / 5)
    res = smh.fgls("y ~ x", data, variance="x", correlation=smh.Exchangeable("firm")).fit()
    robust = res.get_robustcov_results("cluster", groups="firm")
    close(robust.variance_table().se, res.variance_table().se, 0.1)
    assert NORMAL not in flat(robust.summary())


@pytest.mark.parametrize("variance", ["x", smh.Groups("g")])
def test_the_sandwich_outlives_the_data(variance):
    data = skewed(0).assign(y=lambda d: (d.y - d.x - 1) * (2 + d.x))
    res, file = smh.fgls("y ~ x", data, variance=variance).fit("reml", "HC-FGLS"), io.BytesIO()
    res.save(file, remove_data=True)
    opened = smh.load(io.BytesIO(file.getvalue()))
    close(opened.variance_conf_int(), res.variance_conf_int())
    assert flat(opened.summary()) == flat(res.summary())
    assert res.variance_test().name.startswith("Robust")


@pytest.mark.parametrize("method", ["twostep", "reml", "loo"])
def test_only_a_fit_that_assumes_normal_errors_says_so(method):
    for cov_type in ("nonrobust", "HC3"):
        res = smh.fgls("y ~ x", skewed(0), variance="x").fit(method, cov_type)
        for shown in (res.summary(), res.variance_table(), res.variance_conf_int()):
            assert (NORMAL in flat(shown)) == (cov_type == "nonrobust")
        assert ("normal errors" in res.variance_test().note) == (cov_type == "nonrobust")


def test_a_profile_interval_widens_and_keeps_its_bounds():
    data = skewed(0).assign(y=lambda d: (d.y - d.x - 1) * (2 + d.x))
    res = smh.fgls("y ~ x", data, variance=smh.ConstantPower("x", exponent=1)).fit("reml")
    plain, robust = res.variance_conf_int(), res.get_robustcov_results().variance_conf_int()
    assert (robust.lower >= 0).all() and (robust.lower <= plain.lower).all()
    assert (robust.upper - robust.lower > 1.5 * (plain.upper - plain.lower)).iloc[0]


def test_a_variance_for_each_cluster_has_no_sandwich():
    model = smh.fgls("y ~ x", skewed(0), groups="firm")
    with pytest.warns(smh.HeteroWarning, match="single cluster"):
        res = model.fit("loo", "cluster", {"groups": "firm"})
    assert NORMAL in flat(res.variance_conf_int())


def test_a_groups_interval_follows_the_jackknife_of_its_log_variance():
    data = skewed(0, 300).assign(g=lambda d: d.index < 40)
    data.loc[0, "y"] += 9  # so that the jackknife is above its floor
    res = smh.fgls("y ~ C(g)", data, groups="g").fit("reml", "HC3")
    squares = res.resid[:40].to_numpy() ** 2
    left_out = np.log([np.delete(squares, row).mean() / squares.mean() for row in range(40)])
    df, tail = 2 / (left_out @ left_out), stats.norm.sf(stats.t.isf(0.025, 296))
    limits = squares.sum() / 39 * df / stats.chi2.isf([tail, 1 - tail], df)
    close(res.variance_conf_int().iloc[1], limits, 1e-6)


@pytest.mark.parametrize("variance", ["small", smh.Groups("small")])
@pytest.mark.parametrize("rows", [1, 6])
def test_one_wild_row_or_cluster_proves_no_unequal_variance(variance, rows):
    data = skewed(0).assign(small=lambda d: d.firm < 9)
    data.loc[: rows - 1, "y"] += 50
    how = ("HC3",) if rows == 1 else ("cluster", {"groups": "firm"})
    model = smh.fgls("y ~ x", data, variance=variance)
    assert model.fit("reml").variance_test().pvalue < 1e-10
    assert model.fit("reml", *how).variance_test().pvalue > 0.1


def test_a_few_clusters_that_happen_to_agree_get_the_scatter_of_all():
    data, rng = skewed(0).assign(firm=np.arange(600) // 60), np.random.default_rng(0)
    effects = np.array([0.1, -0.1, 0.1, 1, -1, 2, -2, 0.1, 1.5, -1.5])
    data = data.assign(y=effects[data.firm] + rng.normal(size=600), quiet=data.firm < 3)
    res = smh.fgls("y ~ x", data, groups="quiet").fit("reml", "cluster", {"groups": "firm"})
    assert "So few rows or clusters" in flat(res.variance_conf_int())
    squares = res.resid**2 / (res.resid**2).groupby(data.quiet).transform("mean")
    close(res._variance_sandwich.cov[1], squares.groupby(data.firm).mean().var() / 3, 0.02)


def test_the_intervals_say_when_the_tails_are_too_heavy():
    data = skewed(0)
    for y, is_heavy in ((data.y, True), (np.random.default_rng(0).normal(size=600), False)):
        res = smh.fgls("y ~ x", data.assign(y=y), groups="g").fit("reml", "HC3")
        assert ("often too low" in flat(res.variance_conf_int())) == is_heavy


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_an_exponent_whose_coefficient_is_zero_has_no_test(cov_type):
    model = smh.fgls("y ~ x", skewed(2, 100), variance=smh.ConstantPower("x"))
    with pytest.warns(smh.HeteroWarning, match="coefficient ends on its bound of 0"):
        res = model.fit("reml", cov_type)
    assert np.isnan(res.variance_table().pvalue["exponent"]) and res.variance_test().pvalue > 0.9


def test_an_excess_over_known_variances_allows_for_the_kurtosis():
    data = skewed(0, 4000).assign(v=0.2)
    model = smh.fgls("y ~ x", data, variance=smh.KnownVariance("v", excess=True))
    plain, robust = model.fit("reml"), model.fit("reml", "HC3")
    se = (plain.resid**2).std() / np.sqrt(4000)  # that of a mean square
    close(robust.variance_table().se["excess"], se, 0.01)
    close(np.ptp(robust.variance_conf_int().values), 2 * 1.96 * se, 0.01)
    assert NORMAL in flat(plain.variance_conf_int()) and NORMAL not in flat(robust.summary())


def test_a_profile_is_not_followed_for_a_hundred_standard_errors():
    data = skewed(0).assign(small=lambda d: d.firm < 9)
    data.loc[100, "y"] += 100
    res = smh.fgls("y ~ x", data, variance=smh.LinearVariance("small")).fit("reml", "HC3")
    table, limits = res.variance_table(), res.variance_conf_int()
    close(limits.upper, table.coef + stats.t.isf(0.025, 596) * table.se)

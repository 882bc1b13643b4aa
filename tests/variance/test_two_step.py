"""Each variance function against the same steps done by hand in statsmodels."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close, flat, same_fit

FORMULA = "y ~ x1 + x2"


def by_regression(formula, back):
    return lambda d: back(smf.ols(formula, d).fit().fittedvalues)


def by_group(statistic):
    return lambda d: d.g.map({label: statistic(rows) for label, rows in d.groupby("g")})


HAND = [
    (smh.Groups("g"), by_group(lambda d: (d.e**2).sum() / (len(d) - 1))),
    (smh.Groups("g", "separate"), by_group(lambda d: smf.wls(FORMULA, d, weights=d.w).fit().scale)),
    (
        smh.Groups("g", "replicates"),
        by_group(lambda d: smf.wls("y ~ 1", d, weights=d.w).fit().scale),
    ),
    (smh.LogLinear("x1 + g"), by_regression("np.log(e**2) ~ x1 + g", np.exp)),
    (smh.LogLinear("0 + x1"), by_regression("np.log(e**2) ~ x1", np.exp)),
    (smh.LogLinear(), by_regression("np.log(e**2) ~ x1 + x2", np.exp)),
    (smh.LogLinear("np.log(_fitted) + x3"), by_regression("np.log(e**2) ~ np.log(m) + x3", np.exp)),
    (smh.Power("x2"), by_regression("np.log(e**2) ~ np.log(abs(x2))", np.exp)),
    (smh.Power("x1 + 1"), by_regression("np.log(e**2) ~ np.log(x1 + 1)", np.exp)),
    (smh.Power("_fitted", exponent=2), lambda d: d.m**2),
    (smh.LinearSD("_fitted"), by_regression("abs(e) ~ m", np.square)),
    (smh.LinearSD("0 + x1"), by_regression("abs(e) ~ 0 + x1", np.square)),
    (smh.LinearVariance("x3"), by_regression("I(e**2) ~ x3", np.positive)),
]


def next_fit(data, previous, variance_of):
    steps = data.assign(e=previous.resid * np.sqrt(data.w), m=previous.fittedvalues)
    return smf.wls(FORMULA, data, weights=data.w / variance_of(steps)).fit()


@pytest.mark.parametrize(("function", "variance_of"), HAND, ids=[repr(pair[0]) for pair in HAND])
@pytest.mark.parametrize("weighted", [False, True])
def test_two_steps(sim, function, variance_of, weighted):
    sim = sim if weighted else sim.assign(w=1.0)
    res = smh.fgls(FORMULA, sim, variance=function, weights="w" if weighted else None).fit()
    first = smf.wls(FORMULA, sim, weights=sim.w).fit()
    expected = next_fit(sim, first, variance_of)
    same_fit(res, expected)
    same_fit(res.ols_results, first)
    close(res.fitted_variance, expected.scale / expected.model.weights)
    close(res.predict_variance(sim), res.fitted_variance)
    assert (res.converged, res.iterations) == (True, 1)
    assert repr(function) in flat(res.summary())


@pytest.mark.parametrize("case", [0, 1, 9, 11, 12])
def test_iteration_ends_at_a_fixed_point(sim, case):
    function, variance_of = HAND[case]
    res = smh.fgls(FORMULA, sim, variance=function, weights="w").fit("iterate", tol=1e-12)
    assert res.converged and res.iterations > 1
    same_fit(res, next_fit(sim, res, variance_of))


@pytest.mark.parametrize("method", ["twostep", "iterate", "reml"])
@pytest.mark.parametrize("estimate", ["residuals", "separate"])
def test_one_factor_a_group_gives_the_answer_of_the_rows(method, estimate, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=3000), "g": rng.integers(3, size=3000)})
    data = data.assign(w=rng.uniform(1, 2, 3000), y=data.x + rng.normal(size=3000) * (1 + data.g))
    variance = smh.Groups("g", "residuals" if method == "reml" else estimate)
    model = smh.fgls("y ~ x + I(g == 1)", data, variance=variance, weights="w")
    compressed = model.fit(method)
    monkeypatch.setattr("sm_hetero.linalg.weighted.is_stiff", lambda weights: True)
    same_fit(compressed, model.fit(method), 1e-7)


def test_covariates_as_values(sim):
    expected = smh.fgls(FORMULA, sim, variance="x1 + x3").fit()
    x, z = sm.add_constant(sim[["x1", "x2"]].to_numpy()), sim[["x1", "x3"]].to_numpy()
    for variance in (z, smh.LogLinear(sm.add_constant(z))):
        res = smh.FGLS(sim.y.to_numpy(), x, variance=variance).fit()
        same_fit(res, expected)
        assert isinstance(res.params, np.ndarray)
    close(res.predict_variance(x[:3], z=sm.add_constant(z)[:3]), expected.fitted_variance[:3])
    with pytest.raises(smh.DataError, match="pass the new rows' z="):
        res.get_prediction(x[:3])


def test_the_table_is_that_of_the_auxiliary_regression(sim):
    res = smh.fgls(FORMULA, sim, variance="x1 + g").fit()
    auxiliary = smf.ols("np.log(e**2) ~ x1 + g", sim.assign(e=res.ols_results.resid)).fit()
    close(res.variance_table(), auxiliary.summary2().tables[1].iloc[:, :4])
    test = res.variance_test()
    close([test.fvalue, test.f_pvalue, test.df], [auxiliary.fvalue, auxiliary.f_pvalue, 3])


@pytest.mark.slow
def test_the_wald_test_of_small_groups_keeps_its_size():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(20), 4)
    variance = smh.Groups(groups, "replicates")
    fits = (smh.FGLS(rng.normal(size=80), np.ones(80), variance=variance).fit() for _ in range(400))
    assert 0.02 < np.mean([res.variance_test().pvalue < 0.05 for res in fits]) < 0.12


class RootOfSquares(smh.VarianceFunction):
    def fit(self, z, resid):
        return np.linalg.lstsq(z, np.sqrt(np.abs(resid)), rcond=None)[0]

    def variance(self, params, z):
        return (z @ params) ** 4


def test_a_users_own_function(sim):
    model = smh.fgls(FORMULA, sim, variance=RootOfSquares("x1"), weights="w")
    res = model.fit()
    by_hand = by_regression("np.sqrt(abs(e)) ~ x1", lambda root: root**4)
    same_fit(res, next_fit(sim, res.ols_results, by_hand))
    close(res.predict_variance(sim), res.fitted_variance)
    assert model.fit("iterate").converged
    assert "RootOfSquares('x1')" in flat(res.summary())
    with pytest.raises(smh.HeteroError, match="breusch_pagan"):
        res.variance_test()


def test_bernoulli(sim):
    sim["yes"] = sim.y > 30
    p = smf.ols("I(yes * 1) ~ x1", sim).fit().fittedvalues
    inside, clipped = p.between(0.05, 0.95), p.clip(0.05, 0.95)
    for choice, rows in (("clip", sim.index), ("drop", inside)):
        with pytest.warns(smh.HeteroWarning, match=f"{(~inside).sum()} rows"):
            res = smh.fgls("yes ~ x1", sim, variance=smh.Bernoulli(choice, 0.05)).fit()
        weights = (1 / clipped / (1 - clipped)).loc[rows]
        same_fit(res, smf.wls("I(yes * 1) ~ x1", sim.loc[rows], weights=weights).fit())
        assert res.ols_results.nobs == len(sim)
        assert f"{(~inside).sum()} rows" in flat(res.summary())
    with pytest.raises(smh.DataError, match="between 0 and 1, but y is"):
        smh.fgls("y ~ x1", sim, variance=smh.Bernoulli()).fit()


@pytest.mark.parametrize("kind", [smh.LinearSD, smh.LinearVariance])
def test_a_line_that_goes_negative_is_refused_unless_floored(kind):
    x = np.arange(30.0)
    data = {"x": x, "y": np.exp(x / 5) * (-1) ** x}
    with pytest.raises(smh.EstimationError, match="not positive.*rows 0, 1, .*LogLinear.*floor="):
        smh.fgls("y ~ 1", data, variance=kind("x")).fit()
    with pytest.warns(smh.HeteroWarning, match="rows raised to the floor of 2"):
        res = smh.fgls("y ~ 1", data, variance=kind("x", floor=2)).fit()
    close(res.model.weights.max(), 1 / 4 if kind is smh.LinearSD else 1 / 2)


@pytest.mark.parametrize("units", [1, 1e-9, 1e9])
def test_a_zero_residual_stays_out_of_the_log_regression(edu, no_ak, units):
    data = edu.assign(Y=edu.Y * units)
    with pytest.warns(smh.HeteroWarning, match="zero to rounding in row 48"):
        res = smh.fgls(EDU + " + I(State == 'AK')", data, variance="X1").fit()
    close(
        res.params[["X1", "X2", "X3"]] / units, smh.fgls(EDU, no_ak, variance="X1").fit().params[1:]
    )


@pytest.mark.parametrize("method", ["twostep", "iterate", "ml", "reml"])
@pytest.mark.parametrize("units", [1, 1e9])
def test_groups_with_no_variance_are_refused_by_name(edu, method, units):
    edu = edu.assign(Y=edu.Y * units, Region=edu.Region.mask(edu.index > 47, 5))
    with pytest.raises(smh.EstimationError, match="group 5 of Region: it has only one row"):
        smh.fgls(EDU, edu[:49], groups="Region").fit(method)
    with pytest.raises(smh.EstimationError, match="group 5 of Region: it is fitted exactly"):
        smh.fgls("Y ~ C(Region) * X1", edu, groups="Region").fit(method)


def test_other_refusals(edu):
    with pytest.raises(smh.EstimationError, match="group 1 of Region: it is too small for a fit"):
        smh.fgls(EDU, edu[5:], variance=smh.Groups("Region", "separate")).fit()
    with pytest.raises(smh.EstimationError, match="row 2\\. A power needs"):
        smh.fgls(EDU, edu, variance=smh.Power("X3 - 322")).fit()
    with pytest.raises(smh.EstimationError, match="fit Y exactly"):
        smh.fgls(EDU, edu.assign(Y=edu.X1 / 3), groups="Region").fit()
    with pytest.raises(smh.HeteroError, match="not both"):
        smh.fgls(EDU, edu, groups="Region", variance="X1")
    with pytest.raises(smh.HeteroError, match="VarianceFunction object"):
        smh.fgls(EDU, edu, variance=smh.Power)
    with pytest.raises(smh.DataError, match="Did you mean 'Region'"):
        smh.fgls(EDU, edu, groups="Regoin")
    with pytest.raises(dataclasses.FrozenInstanceError):
        smh.LinearSD("X1").floor = 1


@pytest.mark.parametrize("function", [smh.Bernoulli(), smh.Groups("g", "separate")])
def test_a_method_is_never_replaced_by_another(sim, function):
    for method in ("ml", "reml", "gmm"):
        with pytest.raises(smh.HeteroError, match=method):
            smh.fgls(FORMULA, sim, variance=function).fit(method)

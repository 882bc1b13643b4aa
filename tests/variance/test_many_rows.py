"""The quicker ways that long data take give the answers of the plain ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sm_hetero as smh
from sm_hetero.estimation import maximum_likelihood
from sm_hetero.estimation.extrapolation import Extrapolation
from sm_hetero.linalg import weighted
from sm_hetero.linalg.solve import solve, solve_by_products
from tests.support import book, close

MEAN = "y ~ x + year + kind"


@pytest.fixture(scope="module")
def long():
    rng, nobs = np.random.default_rng(0), 8000
    data = pd.DataFrame({"x": rng.lognormal(0, 0.5, nobs), "w": rng.uniform(1, 3, nobs)})
    data["year"], data["kind"] = rng.integers(1990, 2020, nobs), rng.choice([*"abcde"], nobs)
    mean = 1 + 3 * data.x + (data.kind == "a")
    return data.assign(y=mean + (0.5 + 0.2 * mean) * rng.standard_normal(nobs))


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize(
    "variance",
    ["x", smh.Power("_fitted"), smh.LinearVariance("I(_fitted**2)"), smh.ConstantPower("_fitted")],
    ids=str,
)
def test_equals_a_search_by_qr_that_refits_at_every_step(long, variance, method, monkeypatch):
    model = smh.fgls(MEAN, long, variance=variance, weights="w")
    quick = model.fit(method)
    monkeypatch.setattr(weighted, "solve_by_products", lambda *_: None)
    monkeypatch.setattr(maximum_likelihood, "_has_quick_rounds", lambda _: False)
    plain = model.fit(method)
    close([*quick.params, *quick.bse], [*plain.params, *plain.bse], 1e-6)
    close(quick.variance_params, plain.variance_params, 1e-6)
    close(quick.variance_table().iloc[:, 1], plain.variance_table().iloc[:, 1], 1e-6)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_last_fit_of_a_search_is_the_fit_at_its_weights(long, method):
    res = smh.fgls(MEAN.replace("year", "I(year - 2000)"), long, variance="x", weights="w")
    res = res.fit(method)
    plain = sm.WLS(long.y, res.model.exog, res.weights).fit()
    close([*res.params, *res.bse, res.ssr], [*plain.params, *plain.bse, plain.ssr], 1e-11)


def test_extrapolation_finds_the_end_of_a_slow_steady_approach():
    rates, end = np.repeat([0.95, -0.6], 5), np.log(np.arange(1.0, 21).reshape(2, 10))
    extrapolation, tried = Extrapolation(), np.exp(end + 0.2)
    for going in [True, True], [False, True], [True]:
        found = np.exp(end + rates * (np.log(tried) - end))
        tried, end = extrapolation.next(tried, found, np.array(going)), end[going]
    close(tried, np.exp(end), 1e-8)


def test_rounds_that_cycle_on_fixed_residuals_settle_on_refitted_ones():
    data, formula = book("r_diamonds").sample(3000, random_state=1), "price ~ carat + I(carat**2)"
    model = smh.fgls(formula, data, variance=smh.LinearVariance("I(_fitted**2)"))
    with pytest.warns(smh.HeteroWarning, match="ends on its bound"):
        assert model.fit("reml").converged


def test_normal_equations_give_up_before_they_lose_digits(long):
    x, y, weights = smh.ols(MEAN, long).exog, long.y.to_numpy(), long.w.to_numpy()
    quick, exact = solve_by_products(x, y, weights), solve(x, y, weights)
    close([*quick.params, quick.log_det], [*exact.params, exact.log_det], 1e-9)
    for gap in (0, 1e-4):
        assert solve_by_products(np.column_stack([x, long.x + gap * weights]), y, weights) is None


@pytest.mark.parametrize("method", ["ml", "reml", "iterate"])
@pytest.mark.parametrize(
    ("name", "formula"),
    [("r_diamonds", "price ~ ."), ("zuur_squid", "Testisweight ~ DML * C(MONTH)")],
)
def test_means_near_zero_are_named_as_why_a_power_does_not_settle(name, formula, method):
    model = smh.fgls(formula, book(name), variance=smh.Power("_fitted"))
    with pytest.raises(smh.EstimationError, match="not settle, since some fitted means are near"):
        model.fit(method)


def test_the_remedy_for_means_near_zero_settles():
    variance = smh.LinearVariance("I(_fitted**2)")
    model = smh.fgls("Testisweight ~ DML * C(MONTH)", book("zuur_squid"), variance=variance)
    assert model.fit("ml").converged


def test_early_swings_that_die_down_are_no_refusal():
    model = smh.fgls("Testisweight ~ DML", book("zuur_squid"), variance=smh.Power("_fitted"))
    res = model.fit("ml")
    held = smh.Power(res.fittedvalues)
    again = smh.fgls("Testisweight ~ DML", book("zuur_squid"), variance=held).fit("ml")
    assert res.fittedvalues.min() < 0
    close(res.params, again.params, 1e-6)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_quick_rounds_that_creep_to_a_variance_of_zero_give_way_to_full_ones(method):
    rng = np.random.default_rng(19)
    x = rng.uniform(size=1600)
    mean = 0.3 + 5 * x
    data = {"x": x, "y": mean + 0.4 * mean**1.5 * rng.standard_normal(len(x))}
    with pytest.warns(smh.HeteroWarning, match="Intercept ends on its bound of 0"):
        res = smh.fgls("y ~ x", data, variance=smh.LinearVariance("_fitted")).fit(method)
    plain = sm.WLS(data["y"], sm.add_constant(x), 1 / np.asarray(res.fittedvalues)).fit()
    close([*res.params, *res.bse], [*plain.params, *plain.bse], 1e-6)

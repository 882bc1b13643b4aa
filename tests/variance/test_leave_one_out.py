"""Leave-one-out weights, against a twin that works row by row with scipy's optimizers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

import sm_hetero as smh
from sm_hetero.estimation import leave_one_out, shrinkage
from sm_hetero.inference.bootstrap import draw_multipliers
from tests.studies.designs import DESIGNS
from tests.support import close, flat
from tests.variance.squares_twin import (
    FORMS,
    ROWS,
    Relative,
    X,
    fit_form,
    hat_diagonal,
    model_of,
    weighted_fit,
)


def excess_of(ratios, leverages):
    return max(1, np.sum((ratios - 1) ** 2) / np.sum(2 * (1 - leverages) / (1 + 2 * leverages)))


def twin_of_groups(e, h):
    rows = pd.DataFrame({"square": e**2, "count": 1 - h, "g": ROWS.g.to_numpy()})
    totals = rows.groupby("g").sum()
    variance = totals["square"] / totals["count"]
    sizes = rows.g.map(rows.g.value_counts())
    excess = excess_of(e**2 / (1 - h) / rows.g.map(variance), 1 / sizes)
    half = totals["count"] / excess / 2
    logs = np.log(variance) - special.digamma(half) + np.log(half)
    spread = logs.var() - special.polygamma(1, half).mean()
    prior_half = optimize.brentq(lambda x: special.polygamma(1, x) - spread, 1e-3, 1e6, xtol=1e-13)
    prior = np.exp(logs.mean() + special.digamma(prior_half) - np.log(prior_half))
    prior_df, found = 2 * prior_half * excess, []
    for i in rows.index:
        others = rows[(rows.g == rows.g[i]) & (rows.index != i)]
        found.append((prior_df * prior + others.square.sum()) / (prior_df + others["count"].sum()))
    return np.array(found), rows.g.map(variance).to_numpy()


def twin_of_covariates(form, e, h):
    variance, jacobian = fit_form(form, e, h)
    ratios, logs = e**2 / (1 - h) / variance, np.log(variance)
    own, own_square = hat_diagonal(jacobian, 1 - h), hat_diagonal(jacobian, (1 - h) * ratios)
    centre = np.average(logs, weights=1 - h)
    noise = 2 * excess_of(ratios, own) * (jacobian.shape[1] - 1)
    kept = max(0, 1 - noise / np.sum((1 - h) * (logs - centre) ** 2))
    assert 0.2 < kept < 0.99  # or the comparison would say little about the shrinking
    kept = kept * np.minimum((1 - own) / own, 1)
    return np.exp(centre + kept * (logs + np.log((1 - own_square) / (1 - own)) - centre)), variance


def twin(name, known):
    """Return the weights and the unshrunk variances."""
    weights = known
    for _ in range(2):
        resid, h = weighted_fit(weights)
        e = resid * np.sqrt(known)
        shrunk, whole = (
            twin_of_groups(e, h) if name == "groups" else twin_of_covariates(FORMS[name], e, h)
        )
        weights = known / shrunk
    return weights, whole / known


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", FORMS)
def test_weights_errors_and_variances_equal_the_twins(name, weighted):
    weights, variance = twin(name, ROWS.w.to_numpy() if weighted else np.ones(len(ROWS)))
    res = model_of(name, weighted).fit("loo", cov_type="HC-FGLS")
    assert res.converged
    close(res.weights, weights, 1e-5)
    expected = sm.WLS(ROWS.y, X, weights).fit(cov_type="HC3", use_t=True)
    close(res.conf_int(), expected.conf_int(), 1e-5)
    close(res.fitted_variance, variance, 1e-5)
    close(res.predict_variance(ROWS[::-1]), variance[::-1], 1e-5)


def test_the_errors_of_the_parameters_are_those_of_a_gamma_regression():
    res = model_of("log-linear").fit("loo")
    first_round = twin_of_covariates(FORMS["log-linear"], *weighted_fit(np.ones(len(ROWS))))[0]
    e, h = weighted_fit(1 / first_round)
    gamma = sm.families.Gamma(sm.families.links.Log())
    glm = sm.GLM(e**2 / (1 - h), X, gamma, var_weights=1 - h).fit(scale=2.0, tol=1e-13)
    close(res.variance_table()[["coef", "se"]], np.column_stack([glm.params, glm.bse]), 1e-5)


@pytest.mark.parametrize("name", FORMS)
def test_units_and_the_order_of_rows_do_not_matter(name):
    res = model_of(name).fit("loo")
    other = model_of(name, data=ROWS.assign(y=1e6 * ROWS.y + 1e7 * ROWS.x1)[::-1]).fit("loo")
    close(other.weights[::-1] * 1e12, res.weights, 1e-5)


@pytest.mark.parametrize("name", FORMS)
def test_the_bootstrap_equals_literal_refits(name):
    res = model_of(name, weighted=True).fit("loo")
    resid, h = weighted_fit(ROWS.w.to_numpy())
    draws = draw_multipliers(np.random.default_rng(3), 3, len(ROWS))
    samples = [ROWS.assign(y=res.fittedvalues + resid / (1 - h) * draw) for draw in draws]
    refits = [model_of(name, True, data).fit("loo", cov_type="HC-FGLS") for data in samples]
    boot = res.bootstrap(3, rng=3)
    close(boot.replicates, [refit.params for refit in refits], 1e-6)
    close(boot._pivots, [abs(refit.params - res.params) / refit.bse for refit in refits], 1e-4)


def test_the_fitted_mean_can_be_the_covariate():
    res = smh.fgls("y ~ x1 + x2", ROWS, variance=smh.Power("_fitted")).fit("loo")
    weights = np.ones(len(ROWS))
    for _ in range(2):
        e, h = weighted_fit(weights)
        mean = ROWS.y.to_numpy() - e
        form = None, lambda a, mean=mean: np.exp(a[0]) * mean ** a[1], [0.0, 0]
        weights = 1 / twin_of_covariates(form, e, h)[0]
    close(res.weights, weights, 1e-5)
    close(res.predict_variance(ROWS), res.fitted_variance)
    assert res.bootstrap(20, rng=0).failed == 0


@pytest.mark.parametrize("options", [{"groups": np.zeros(len(ROWS))}, {"variance": "1"}])
def test_a_function_that_cannot_vary_gives_least_squares(options):
    res = smh.fgls("y ~ x1 + x2", ROWS, **options).fit("loo")
    close(res.params, sm.OLS(ROWS.y, X).fit().params, 1e-8)


@pytest.mark.parametrize("options", [{"groups": "g"}, {"variance": "x1"}])
def test_a_row_of_leverage_one_changes_nothing_else(options):
    marked = ROWS.assign(own=ROWS.index == ROWS.index[0])
    res = smh.fgls("y ~ x1 + x2 + I(1.0 * own)", marked, **options).fit("loo")
    without = smh.fgls("y ~ x1 + x2", ROWS[1:], **options).fit("loo")
    close(res.weights[1:], without.weights, 1e-6)


def test_a_row_that_alone_sets_its_variance_gets_a_typical_weight():
    alone = ROWS.assign(own=1.0 * (np.arange(len(ROWS)) == 0))
    res = smh.fgls("y ~ x1 + x2", alone, variance="x1 + own").fit("loo")
    assert res.weights[1:].min() < res.weights.iloc[0] < res.weights[1:].max()


def test_a_known_function_is_used_as_it_is():
    model = smh.fgls("y ~ x1", ROWS, variance=smh.Power("x1", exponent=2))
    res = model.fit("loo")
    close(res.get_prediction().se_obs, model.fit().get_prediction().se_obs)
    assert "other rows" not in flat(res.summary())


def test_a_round_that_does_not_converge_is_reported():
    with pytest.warns(smh.ConvergenceWarning, match="in one of its rounds"):
        assert not model_of("power").fit("loo", maxiter=2).converged


def test_what_it_cannot_do_is_refused():
    with pytest.raises(smh.HeteroError, match="has none"):
        smh.fgls("I(y > 9) ~ x1", ROWS, variance=smh.Bernoulli()).fit("loo")
    with pytest.raises(smh.HeteroError, match="two-step estimate"):
        smh.fgls("y ~ x1", ROWS, variance=smh.Groups("g", "separate")).fit("loo")
    with pytest.raises(smh.HeteroError, match="estimated by REML"):
        model_of("groups").fit("loo", cov_type="kenward-roger")
    flat_group = ROWS.assign(y=ROWS.y.mask(ROWS.g == "b", 1.0))
    with pytest.raises(smh.EstimationError, match="group 'b'.*fitted exactly"):
        smh.fgls("y ~ g", flat_group, groups="g").fit("loo")
    with pytest.raises(smh.EstimationError, match="collapses to zero"):
        smh.fgls("y ~ g", flat_group, variance="g").fit("loo")


@pytest.mark.parametrize("name", ["groups", "no scale"])
def test_the_summary_says_what_it_is_and_survives_saving(name):
    res = model_of(name).fit("loo", cov_type="HC-FGLS")
    assert "no residual has a say in its own weight" in flat(res.summary())
    loaded = pickle.loads(pickle.dumps(res))
    assert str(loaded.summary()) == str(res.summary())
    close(loaded.predict_variance(ROWS), res.fitted_variance)


@pytest.mark.slow
def test_the_intercept_is_covered_under_skew_where_two_steps_fail():
    design = next(d for d in DESIGNS if d.name == "skew (exponential), 40 groups of 5")
    rng, covered = np.random.default_rng(0), {"twostep": [], "loo": []}
    for y in (design.draw(rng) for _ in range(100)):
        for method, hits in covered.items():
            lower, upper = design.fit(y, method).get_robustcov_results("HC-FGLS").conf_int()[0]
            hits.append(lower < 1 < upper)
    assert np.mean(covered["twostep"]) < 0.6 and np.mean(covered["loo"]) > 0.88


@pytest.mark.parametrize(
    "function",
    [smh.LogLinear(), smh.LinearVariance(), Relative(), smh.Groups(np.arange(100_000) // 30_000)],
    ids=repr,
)
def test_the_shortcuts_for_many_rows_change_next_to_nothing(function, monkeypatch):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(100_000), np.linspace(0, 3, 100_000)])
    y = x[:, 1] + np.sqrt(0.1 + x[:, 1]) * (rng.standard_exponential(100_000) - 1)
    quick = smh.FGLS(y, x, variance=function).fit("loo")
    monkeypatch.setattr(leave_one_out, "_PILOT_ROWS", len(y))
    monkeypatch.setattr(shrinkage, "_SLIGHT_SHARE", 0)
    full = smh.FGLS(y, x, variance=function).fit("loo")
    assert 0 < np.abs((quick.params - full.params) / full.bse).max() < 0.01
    close(quick.weights, full.weights, 0.005)


def test_the_shortcuts_for_many_rows_do_not_depend_on_their_order():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(100_000), rng.uniform(0, 3, 100_000)])
    y = x[:, 1] + np.exp(x[:, 1]) * (rng.standard_exponential(100_000) - 1)
    order = rng.permutation(100_000)
    given = smh.FGLS(y, x, variance=smh.LogLinear()).fit("loo")
    shuffled = smh.FGLS(y[order], x[order], variance=smh.LogLinear()).fit("loo")
    close(shuffled.weights, given.weights[order], 1e-9)

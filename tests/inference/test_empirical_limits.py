"""Limits of a new observation from the residuals, and the note on skew under normal limits."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import ROOT, book, close

NEW = pd.DataFrame({"x": [1.0, 2.5, 9.0], "g": [0, 1, 2], "w": [1, 2, 0.5], "firm": [0, 1, 2]})
WAGES = "wage ~ education + experience + I(experience**2)"


def skewed(nobs=120, seed=0):
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(1, 4, nobs), rng.choice(3, nobs, p=[0.5, 0.3, 0.2])
    y = 5 + x + (1 + g) * (rng.exponential(size=nobs) - 1)
    return pd.DataFrame({"y": y, "x": x, "g": g, "w": rng.uniform(0.5, 2, nobs)}).assign(
        firm=np.arange(nobs) % 12, year=np.arange(nobs) // 12
    )


def limits(res, new=NEW, alpha=0.05):
    return res.get_prediction(new, errors="empirical").conf_int(obs=True, alpha=alpha)


def expected(prediction, scores, alpha):
    quantiles = np.quantile(scores, [alpha / 2, 1 - alpha / 2], method="weibull")
    return prediction.predicted_mean[:, None] + prediction.se_obs[:, None] * quantiles


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_limits_are_quantiles_of_errors_from_fits_without_each_row(alpha):
    data, scores = skewed(45), []
    whole = smf.wls("y ~ x", data, weights=data.w).fit()
    for row in data.index:
        rest, own = data.drop(row), data.loc[[row]]
        fit = smf.wls("y ~ x", rest, weights=rest.w).fit()
        new = fit.get_prediction(own, weights=own.w.to_numpy())
        scores.append((own.y - new.predicted_mean) / new.se_obs * np.sqrt(fit.scale / whole.scale))
    close(
        limits(smh.wls("y ~ x", data, weights="w").fit(), alpha=alpha),
        expected(whole.get_prediction(NEW, weights=NEW.w.to_numpy()), np.ravel(scores), alpha),
    )


def test_a_row_is_taken_out_of_its_own_groups_variance():
    data = skewed().sample(frac=1, random_state=0)
    res = smh.fgls("y ~ x", data, groups="g").fit()
    twin = smf.wls("y ~ x", data, weights=res.weights).fit()
    scores = pd.Series(
        twin.resid_pearson / np.sqrt(1 - res.get_influence().hat_matrix_diag), data.index
    )
    squares = scores**2

    def without_own(values):
        return (values.sum() - values) / (len(values) - 1) / values.mean()

    scores /= np.sqrt(squares.groupby(data.g).transform(without_own) / without_own(squares))
    weights = res.weights.groupby(data.g).first().to_numpy()
    close(limits(res), expected(twin.get_prediction(NEW, weights=weights), scores, 0.05))


def test_groups_and_their_dummies_as_covariates_give_the_same_limits():
    data = skewed()
    by_groups = smh.fgls("y ~ x", data, groups="g").fit("reml")
    by_dummies = smh.fgls("y ~ x", data, variance=smh.LogLinear("C(g)")).fit("reml")
    close(limits(by_dummies), limits(by_groups), rtol=1e-5)


def test_correlated_rows_are_standardized_and_not_whitened():
    data = skewed()
    data["y"] += 2 * np.random.default_rng(1).exponential(size=12)[data.firm]
    res = smh.fgls("y ~ x", data, correlation=smh.Exchangeable("firm")).fit()
    x = np.column_stack([np.ones(len(data)), data.x])
    variance = res.error_covariance(0).iloc[0, 0]
    scores = res.resid / np.sqrt(variance - np.diag(x @ res.cov_params().to_numpy() @ x.T))
    close(limits(res), expected(res.get_prediction(NEW), scores, 0.05))


@pytest.mark.parametrize("errors", [{"groups": "g"}, {"correlation": smh.AR1("firm", "year")}])
def test_absorbed_effects_give_the_limits_of_their_dummies(errors):
    absorbed = smh.fgls("y ~ x", skewed(), absorb="firm", **errors).fit()
    close(limits(absorbed), limits(smh.fgls("y ~ x + C(firm)", skewed(), **errors).fit()), 1e-6)


def test_many_residuals_are_thinned_at_little_cost():
    data = book("r_cps1988")
    res, twin = smh.ols(WAGES, data).fit(), smf.ols(WAGES, data).fit()
    scores = twin.get_influence().resid_studentized_internal
    for alpha in (0.0005, 0.05, 0.5):
        wanted = expected(twin.get_prediction(data[:3]), scores, alpha)
        close(limits(res, data[:3], alpha), wanted, rtol=0, atol=0.002 * np.sqrt(twin.scale))


def test_each_tail_holds_on_real_wages():
    population, rng, missed = book("r_cps1988"), np.random.default_rng(0), []
    new = population.sample(2000, random_state=0)
    for _ in range(60):
        data = population.sample(200, random_state=rng)
        res = smh.fgls(WAGES, data, variance=smh.LogLinear("education + experience")).fit()
        ends = [limits(res, new, alpha).T for alpha in (0.2, 0.05)]
        missed.append([[(new.wage < low).mean(), (new.wage > high).mean()] for low, high in ends])
    wide, narrow = np.mean(missed, axis=0)
    close(wide, [0.1, 0.1], atol=0.02)
    close(narrow, [0.025, 0.025], atol=0.01)


@pytest.mark.parametrize(("alpha", "needed"), [(0.05, 39), (0.2, 9), (0.03, 66)])
def test_too_few_rows_are_refused_with_the_number_needed(alpha, needed):
    assert np.isfinite(limits(smh.ols("y ~ x", skewed(needed)).fit(), alpha=alpha)).all()
    with pytest.raises(smh.HeteroError, match=f"at least {needed} rows .* has {needed - 1}"):
        limits(smh.ols("y ~ x", skewed(needed - 1)).fit(), alpha=alpha)


def test_a_row_of_leverage_one_has_no_say():
    data = skewed().assign(alone=lambda d: 1.0 * (d.index == 0))
    res = smh.ols("y ~ x + alone", data).fit()
    close(limits(res, NEW.assign(alone=0)), limits(smh.ols("y ~ x", data[1:]).fit()))


@pytest.mark.parametrize(
    ("options", "cov_type"),
    [
        ({"groups": "g", "weights": "w"}, "HC-FGLS"),
        ({"variance": smh.Power("_fitted")}, "nonrobust"),
        ({"correlation": smh.AR1("firm", "year")}, "nonrobust"),
    ],
)
def test_they_survive_saving_and_the_removal_of_data(options, cov_type):
    def fit():
        return smh.fgls("np.log(y) ~ x", skewed(1200), **options).fit(cov_type=cov_type)

    def table(res):
        return res.get_prediction(NEW, errors="empirical", back_transform=True).summary_frame()

    wanted, res = table(fit()), fit()
    close(table(pickle.loads(pickle.dumps(res))), wanted)
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    res.remove_data()
    close(table(res), wanted)


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_file_without_data_says_what_it_lacks(version):
    res = smh.load(ROOT / f"tests/models/saved/format{version}_without_data.pickle")
    with pytest.raises(smh.HeteroError, match="errors='empirical' needs the data.*Fit again"):
        res.get_prediction(smh.datasets.education(), errors="empirical")


def test_the_plot_draws_the_same_limits():
    data = skewed()
    res = smh.ols("y ~ x", data).fit()
    for result in (res, smf.ols("y ~ x", data).fit()):
        ax = smh.plot_prediction(result, errors="empirical").axes[0]
        (band,) = (c for c in ax.collections if "prediction" in c.get_label())
        x, y = band.get_paths()[0].vertices.T
        close(np.abs(limits(res, {"x": x}) - y[:, None]).min(axis=1), 0 * y, atol=1e-9)


def test_other_errors_are_refused():
    res = smh.ols("y ~ x", skewed()).fit()
    for call in (res.get_prediction, res.plot_prediction):
        with pytest.raises(smh.HeteroError, match="'normal', 'empirical'; got 't'"):
            call(errors="t")


@pytest.mark.parametrize(("response", "side"), [("y", "right"), ("I(-y)", "left")])
def test_normal_limits_of_an_observation_note_plain_skew(response, side):
    res = smh.fgls(f"{response} ~ x", skewed(), groups="g").fit()
    res.remove_data()
    prediction = res.get_prediction(NEW)
    prediction.conf_int()
    with pytest.warns(smh.HeteroWarning, match=f"skewed to the {side}.*errors='empirical'"):
        prediction.summary_frame()


@pytest.mark.parametrize("df", [3, 1000])
@pytest.mark.slow
def test_symmetric_errors_are_seldom_called_skewed(df):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(200):
            smh.OLS(rng.standard_t(df, 80), np.ones(80)).fit().get_prediction([1]).conf_int(True)
    assert len(caught) <= 10

"""Predictions that are brought back to the units of a transformed response."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import book, close

NEW = pd.DataFrame({"x": [0.1, 0.5, 0.9], "g": [0, 1, 0]})
INVERSES = {
    "np.log(y)": np.exp,
    "np.log10(y)": lambda u: 10**u,
    "np.log2(y)": lambda u: 2**u,
    "np.log1p(y)": np.expm1,
    "np.log(y + 3)": lambda u: np.exp(u) - 3,
    "np.sqrt(y)": np.square,
    "I(1 / y)": np.reciprocal,
    "I(-100 / y)": lambda u: -100 / u,
}


def costs(nobs=80, seed=0, sd=(0.05, 0.15)):
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(size=nobs), rng.choice(2, nobs, p=[0.6, 0.4])
    y = np.exp(2 + 0.3 * x + np.array(sd)[g] * rng.standard_normal(nobs))
    return pd.DataFrame({"y": y, "x": x, "g": g})


@pytest.mark.parametrize("errors", ["normal", "empirical"])
@pytest.mark.parametrize("response", INVERSES)
def test_the_mean_is_smeared_at_each_rows_spread_and_the_limits_are_inverted(response, errors):
    data, inverse = costs(), INVERSES[response]
    res = smh.fgls(f"{response} ~ x", data, groups="g").fit("loo", cov_type="HC-FGLS")
    residuals = (res.resid / np.sqrt(res.predict_variance(data))).to_numpy()
    draws = res.predict(NEW).to_numpy() + np.outer(residuals, np.sqrt(res.predict_variance(NEW)))
    back = res.get_prediction(NEW, errors=errors, back_transform=True)
    close(back.predicted_mean, inverse(draws).mean(axis=0), 1e-5)  # the middle is pooled
    close(back.var_resid, inverse(draws).var(axis=0), 1e-3)
    plain = res.get_prediction(NEW, errors=errors)
    close(back.conf_int(obs=True), np.sort(inverse(plain.conf_int(obs=True))))
    lower, upper = back.conf_int().T
    assert ((lower < back.predicted_mean) & (back.predicted_mean < upper)).all()
    close(back.se_mean / (upper - lower), plain.se_mean / np.ptp(plain.conf_int(), axis=1), 0.01)


def test_ols_on_wages_is_duans_estimate():
    data, formula = book("r_cps1988"), "np.log(wage) ~ education + experience + I(experience**2)"
    twin = smf.ols(formula, data).fit()
    mean = smh.ols(formula, data).fit().get_prediction(back_transform=True).predicted_mean
    close(mean, np.exp(twin.fittedvalues) * np.exp(twin.resid).mean(), rtol=1e-4)


def test_each_group_gets_its_own_lognormal_mean():
    res = smh.fgls("np.log(y) ~ x", costs(40_000, sd=(0.2, 1.0)), groups="g").fit()
    true = np.exp(2 + 0.3 * NEW.x + np.array([0.2, 1.0])[NEW.g] ** 2 / 2)
    close(res.get_prediction(NEW, back_transform=True).predicted_mean, true, rtol=0.02)


@pytest.mark.parametrize("response", ["np.log(y)", "np.log10(y)", "np.sqrt(y)"])
def test_without_regressors_it_is_the_plain_mean_with_its_plain_error(response):
    data = costs(3000, sd=(0.9, 0.9))
    back = smh.ols(f"{response} ~ 1", data).fit().get_prediction(NEW, back_transform=True)
    close(back.predicted_mean, [data.y.mean()] * 3, rtol=1e-4)
    close(back.se_mean, [data.y.sem()] * 3, rtol=0.005)


@pytest.mark.slow
def test_the_error_of_the_mean_is_its_spread_over_samples():
    found = []
    for seed in range(200):
        data = costs(200, seed, sd=(0.3, 1.0))
        res = smh.fgls("np.log(y) ~ x", data, groups="g").fit(cov_type="HC-FGLS")
        back = res.get_prediction(NEW, back_transform=True)
        found.append([back.predicted_mean, back.se_mean])
    means, errors = np.swapaxes(found, 0, 1)
    close(errors.mean(axis=0), means.std(axis=0), rtol=0.15)  # three simulation errors


@pytest.mark.parametrize("response", ["np.arcsinh(y)", "I(y**2)", "np.log(np.log(y))", "y"])
def test_another_response_is_refused_by_name(response):
    with pytest.raises(smh.HeteroError) as refusal:
        smh.ols(f"{response} ~ x", costs()).fit().get_prediction(NEW, back_transform=True)
    assert response.replace(" ", "") in str(refusal.value).replace(" ", "")


@pytest.mark.parametrize(
    ("response", "x", "complaint"),
    [("I(1 / y)", 3.5, "does not exist"), ("np.log(y)", 1e4, "overflows")],
)
def test_a_mean_that_does_not_exist_is_refused_with_its_row(response, x, complaint):
    res = smh.ols(f"{response} ~ x", costs()).fit()
    with pytest.raises(smh.HeteroError, match=f"mean of y {complaint} in row 1"):
        res.get_prediction({"x": [0.5, x]}, back_transform=True)


def test_a_missing_input_spoils_only_its_own_row():
    res = smh.ols("np.log(y) ~ x", costs(sd=(0.1, 0.1))).fit()
    with pytest.warns(smh.HeteroWarning, match="NaN in row 1"):
        table = res.get_prediction({"x": [0.5, np.nan]}, back_transform=True).summary_frame()
    assert table.isna().sum(axis=1).tolist() == [0, 6]

"""A natural response rate, known or estimated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import sm_hetero as smh
from tests.dose.reference import DOSE
from tests.support import book, close, flat, printed

FORMULA = "dead ~ batch + np.log(dose)"


def fit(data, control="estimate", formula=FORMULA, scale=None, **options):
    return smh.dose_response(formula, data, trials="n", control=control, **options).fit("ml", scale)


def test_selenium():
    data, formula = book("selenium").rename(columns={"total": "n"}), "dead ~ np.log10(conc)"
    res = fit(data, formula=formula, scale="pearson", link="probit", subset="type == 3")
    figures = [res.effective_dose().estimate[0.5], res.params.iloc[1], res.control]
    printed(figures, "142.503 3.9083 0.05992")
    res = fit(data, None, formula, link="probit", subset="(type == 3) & (conc > 0)")
    with pytest.warns(smh.HeteroWarning, match="too narrow"):
        printed(res.effective_dose().estimate, "115.87")


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_known_rate_equals_a_glm_with_that_link(batches, link):
    res, expected = fit(batches, 0.08, link=link), DOSE[link]["known"]
    close([res.params, res.bse], [expected["coef"], expected["se"]], 1e-7)
    close([res.llf, res.aic], [expected["llf"], 8 - 2 * expected["llf"]])
    assert (res.nobs, res.df_resid, res.control, res.control_se) == (22, 18, 0.08, 0)
    limits = res.effective_dose(0.7, method="fieller", at={"batch": "b"}).iloc[0]
    band = res.get_prediction({"dose": limits[["lower", "estimate", "upper"]], "batch": "b"})
    close([band.upper.iloc[0], band.probability.iloc[1], band.lower.iloc[2]], 0.08 + 0.92 * 0.7)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_an_estimated_rate_equals_the_profile_maximum(batches, link):
    res, expected = fit(batches, link=link), DOSE[link]["estimated"]
    close([*res.params, res.control], expected["theta"], 1e-6)
    close([*res.bse, res.control_se], expected["se"], 1e-6)
    close([res.llf, res.aic], [expected["llf"], 10 - 2 * expected["llf"]])
    close(res.fittedvalues, expected["fitted"], 1e-6)
    close([res.goodness_of_fit().statistic, res.df_resid], [expected["pearson"], 17], 1e-6)
    close(res.parallel_test("batch").statistic, expected["lr"], 1e-7)
    rows = res.get_prediction({"dose": [3, 0], "batch": "c"})
    close(rows.iloc[:, :2], [expected["prediction"], [res.control, res.control_se]], 1e-6)
    law = stats.logistic if link == "logit" else stats.norm
    scores = law.ppf(rows.probability)
    close(rows.upper, law.cdf(scores + stats.norm.isf(0.025) * rows.se / law.pdf(scores)))
    scaled = fit(batches, link=link, scale="pearson")
    close(scaled.control_se, expected["se"][-1] * np.sqrt(expected["pearson"] / 17), 1e-6)


def test_controls_keep_their_place_among_gaps_and_repeated_labels(batches):
    extra = pd.DataFrame({"dose": [0, 0, 2], "batch": "a", "n": [0, 9, 9], "dead": [0, None, None]})
    messy = pd.concat([extra, batches])
    messy.loc[messy.dose == 0, "batch"] = "untreated"
    res, clean = fit(messy), fit(batches)
    close(res.fittedvalues, clean.fittedvalues)
    assert res.fittedvalues.index.equals(batches.index)
    assert "2 rows dropped for missing dead" in flat(res) and "1 row dropped for zero" in flat(res)
    close(res.predict(batches), clean.fittedvalues)


@pytest.mark.parametrize(
    "term", ["np.log10(dose / 1e9)", "I(-np.log(dose))", "np.log(batches.dose)"]
)
def test_any_log_has_controls(batches, term):
    model = smh.dose_response(f"dead ~ batch + {term}", batches, trials="n", control="estimate")
    close(model.fit("ml").fittedvalues, fit(batches).fittedvalues, 1e-8)


def test_a_zero_dose_is_an_ordinary_row_without_a_log(batches):
    res = fit(batches, formula="dead ~ np.sqrt(dose)")

    def loss(theta):
        curve = stats.logistic.cdf(theta[0] + theta[1] * np.sqrt(batches.dose))
        return -stats.binom.logpmf(batches.dead, batches.n, theta[2] + (1 - theta[2]) * curve).sum()

    bounds, options = [(-9, 0), (0, 4), (0, 0.5)], {"xatol": 1e-9, "fatol": 1e-12}
    best = optimize.minimize(loss, [-3, 1, 0.1], (), "Nelder-Mead", bounds=bounds, options=options)
    close([*res.params, res.control, res.llf], [*best.x, -best.fun], 1e-6, 1e-8)


def test_a_rate_on_its_bound_gives_the_plain_fit():
    data, formula = (
        book("finney_rotenone").rename(columns={"total": "n"}),
        "affected ~ np.log(dose)",
    )
    plain = fit(data, None, formula, subset="dose > 0")
    for control in ("estimate", 0):
        res = fit(data, control, formula)
        close(res.effective_dose(), plain.effective_dose())
        close(res.get_prediction(), [*plain.get_prediction().to_numpy(), [0, 0, 0, 0]])
        assert (res.control, res.nobs, res.df_resid) == (0, 6, 3)
    assert "on the bound of 0" in flat(fit(data, "estimate", formula))


def test_least_squares_uses_abbotts_correction():
    data = pd.DataFrame({"dose": [0, 1, 2, 4, 8], "dead": [5, 11, 19, 33, 44], "n": 50})
    res = smh.dose_response(
        "dead ~ np.log(dose)", data, trials="n", link="probit", control=0.1
    ).fit()
    p = (data.dead[1:] / 50 - 0.1) / 0.9
    scores = stats.norm.ppf(p)
    weights = 50 * stats.norm.pdf(scores) ** 2 / ((1 - p) * (p + 0.1 / 0.9))  # Finney's form
    expected = sm.WLS(scores, sm.add_constant(np.log(data.dose[1:])), weights)
    expected = expected.fit(cov_type="fixed scale")
    close([res.params, res.bse], [expected.params, expected.bse])


@pytest.mark.parametrize(
    ("change", "control", "method", "message"),
    [
        ({}, 5, "ml", r"0.05 for 5%"),
        ({}, True, "ml", "control must be 'estimate'"),
        ({}, "known", "ml", "control must be 'estimate'"),
        ({}, None, "ml", "zero dose.*control='estimate'"),
        ({}, "estimate", "wls", r"Call .fit\('ml'\)"),
        ({}, 0, "ml", "above 0 in the control row 0"),
        ({"dose": [0, -1, 2, 4, 8]}, 0.1, "ml", "row 1"),
        ({"dose": [0, 1, 2, 4, np.inf]}, 0.1, "ml", "rows 0 and 4"),
        ({"dead": [21, 4, 9, 15, 19]}, 0.1, "ml", "above the trials in row 0"),
        ({"dead": [19, 16, 9, 5, 1]}, "estimate", "ml", "Count the other outcome"),
        ({"dead": [2, 1, 2, 12, 20]}, 0.1, "ml", "separation.*at or below the natural rate"),
        ({"dead": [2, 1, 2, 12, 20]}, "estimate", "ml", "do not determine the curve"),
    ],
)
def test_refusals(change, control, method, message):
    data = {"dose": [0, 1, 2, 4, 8], "dead": [2, 4, 9, 15, 19]} | change
    with pytest.raises(smh.HeteroError, match=message):
        smh.dose_response("dead ~ np.log(dose)", data, trials=20, control=control).fit(method)


def test_controls_with_a_label_of_their_own_are_predicted(batches):
    data = batches.assign(batch=batches["batch"].where(batches["dose"] > 0, "none"))
    res = fit(data)
    line = res.params["Intercept"] + res.params["np.log(dose)"] * np.log(2)
    expected = [res.control, res.control + (1 - res.control) * stats.logistic.cdf(line)]
    close(res.predict({"batch": ["none", batches["batch"].min()], "dose": [0, 2]}), expected)
    with pytest.raises(smh.DataError, match="unknown value 'none'"):
        res.predict({"batch": ["none", "none"], "dose": [0, 2]})


@pytest.mark.parametrize("term", ["np.log(dose)", "I(-np.log(dose))", "np.sqrt(dose)"])
def test_a_natural_rate_under_a_falling_curve_warns(term):
    data = {"dose": [1, 2, 4, 8, 16], "dead": [7, 12, 20, 29, 35], "n": [40] * 5}
    fit(data, 0.05, f"dead ~ {term}").effective_dose()
    fit(data, None, f"I(n - dead) ~ {term}").effective_dose()
    with pytest.warns(smh.HeteroWarning, match="falls, so the natural rate"):
        fit(data, 0.05, f"I(n - dead) ~ {term}").effective_dose()

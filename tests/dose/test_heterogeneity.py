"""The heterogeneity factor, and the warnings that point to it or to maximum likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sm_hetero as smh
from tests.dose.reference import DOSE
from tests.support import book, close, flat, printed


def probit(formula, name, subset):
    return smh.dose_response(formula, book(name), trials="total", link="probit", subset=subset)


def selenium(kind):
    return probit("dead ~ np.log10(conc)", "selenium", f"(type == {kind}) & (conc > 0)")


def fieller(res):
    return res.effective_dose(method="fieller")[["estimate", "lower", "upper"]]


def test_lamprey():
    model = probit(
        "response ~ np.log10(dose)", "lamprey", "(month == 'August') & (nominal_dose > 0)"
    )
    with pytest.warns(smh.HeteroWarning, match=r"too narrow.*fit\('ml', scale='pearson'\)"):
        printed(fieller(model.fit("ml")), "4.0097 3.8173 4.1965")
    res = model.fit("ml", scale="pearson")
    printed([res.scale, *fieller(res).iloc[0]], "2.1275 4.0097 3.6520 4.3486")


def test_selenium():
    with pytest.warns(smh.HeteroWarning, match="too narrow"):
        printed(fieller(selenium(1).fit("ml")), "249.61 223.08 277.58")
    res = selenium(1).fit("ml", scale="pearson")
    printed([res.scale, *fieller(res).iloc[0]], "6.4827 249.61 100.70 462.94")
    with pytest.warns(smh.HeteroWarning, match="Fieller's interval is unbounded"):
        assert fieller(selenium(2).fit("ml", "pearson")).iloc[0, 1:].tolist() == [0, np.inf]


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_equals_a_quasi_binomial_glm(batches, link):
    expected, formula = DOSE[link]["quasi"], "noisy ~ batch + np.log(dose)"
    model = smh.dose_response(formula, batches, trials="n", link=link, subset="dose > 0")
    res = model.fit("ml", scale="pearson")
    close(res.scale, expected["factor"], 1e-7)
    table = np.array(expected["table"])
    close(pd.concat([res.params, res.bse, res.tvalues, res.pvalues], axis=1), table, 1e-6)
    close(res.conf_int(0.1)[1], table[:, 0] + stats.t.isf(0.05, 15) * table[:, 1], 1e-7)
    close(np.diag(res.cov_params()), table[:, 1] ** 2, 1e-6)
    close(res.get_prediction({"dose": 3, "batch": "c"}).iloc[0], expected["prediction"], 1e-7)
    delta, exact = (
        res.effective_dose(0.9, 0.05, m, at={"batch": "a"}) for m in ("delta", "fieller")
    )
    close(delta.iloc[0, [0, 2, 3]], expected["delta"], 1e-7)
    close(exact.iloc[0, 2:], expected["fieller"], 1e-7)
    assert "P>|t|" in flat(res.summary()) and "too narrow" not in flat(res.summary())
    assert model.fit("ml").scale == 1 and "scale='pearson'" in flat(model.fit("ml").summary())


def test_the_factor_reaches_a_least_squares_fit():
    data = {"dose": [1, 2, 4, 8, 16], "dead": [2, 19, 15, 36, 35]}
    model = smh.dose_response("dead ~ np.log(dose)", data, trials=40)
    plain, scaled = model.fit(), model.fit(scale="pearson")
    p = plain.fittedvalues
    close(
        scaled.bse**2, plain.bse**2 * ((data["dead"] - 40 * p) ** 2 / (40 * p * (1 - p))).sum() / 3
    )


@pytest.mark.parametrize(
    ("dose", "dead", "trials", "scale", "message"),
    [
        ([1, 2], [3, 7], 10, "pearson", "more rows than parameters"),
        ([1, 2, 3, 4, 5], [0, 1, 0, 1, 1], 1, "pearson", "more than one trial"),
        ([1, 2, 3], [2, 5, 8], 10, "pearson", "exactly on the curve"),
        ([1, 2, 3], [2, 6, 8], 10, 2.0, "scale must be one of 'pearson'"),
    ],
)
def test_no_factor(dose, dead, trials, scale, message):
    model = smh.dose_response("dead ~ dose", {"dose": dose, "dead": dead}, trials=trials)
    with pytest.raises(smh.HeteroError, match=message):
        model.fit("ml", scale)


def test_single_trials_are_not_called_overdispersed():
    dead = np.arange(60) >= 30
    dead[[2, 29]] = True
    res = smh.dose_response("dead ~ dose", {"dose": range(60), "dead": dead + 0}, trials=1).fit(
        "ml"
    )
    assert res.goodness_of_fit().pvalue < 0.05
    assert 24 < res.effective_dose().estimate[0.5] < 30


def test_least_squares_warns_of_few_trials():
    dose = 2.0 ** np.arange(5)
    data = {"dose": dose, "dead": [1, 1, 3, 4, 4]}
    model = smh.dose_response("dead ~ np.log(dose)", data, trials=5)
    with pytest.warns(smh.HeteroWarning, match="few trials.*median is 5.*Use method='ml'"):
        res = model.fit()
    p = np.array(data["dead"]) / 5
    line = np.polyfit(np.log(dose), special.logit(p), 1, w=np.sqrt(p * (1 - p)))
    close(res.params, line[::-1])
    assert "few trials" in flat(res.summary()) and "few trials" not in flat(model.fit("ml"))


@pytest.mark.parametrize(("trials", "is_few"), [(10, True), (19, True), (20, False)])
def test_rows_at_zero_raise_the_count_that_is_few(trials, is_few):
    data = {"dose": [1, 2, 4, 8], "dead": [0, 2, 5, 9]}
    with pytest.warns(smh.HeteroWarning, match="moved half a trial") as caught:
        smh.dose_response("dead ~ np.log(dose)", data, trials=trials).fit()
    assert ("few trials" in str(caught[0].message)) == is_few

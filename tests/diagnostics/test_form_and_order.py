"""RESET and the test for serial correlation, against R."""

import json
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import ROOT, book, close, printed

R = json.loads((ROOT / "tests/reference/form_and_order.json").read_text())
FORMULA = "y ~ x1 + x2"


def agrees(statistic, pvalue, expected):
    close([statistic, pvalue], [expected["statistic"], expected["pvalue"]], 1e-8)


@pytest.mark.parametrize("api", [smh, smf])
def test_reset_equals_r(sim, api):
    plain = api.ols(FORMULA, sim).fit()
    tests = {
        "plain": smh.ramsey_reset(plain),
        "cube": smh.ramsey_reset(plain, 3),
        "origin": smh.ramsey_reset(api.ols("y ~ 0 + x1 + x2", sim).fit()),
        "weighted": smh.ramsey_reset(api.wls(FORMULA, sim, weights=sim.w).fit()),
    }
    for name, test in tests.items():
        agrees(test.statistic, test.pvalue, R["reset"][name])


@pytest.mark.parametrize("api", [smh, smf])
@pytest.mark.parametrize(
    ("cov_type", "keywords", "df"),
    [
        ("HC3", {}, 86),
        ("cluster", {"groups": np.arange(1, 92) % 13 * 10}, 12),
        ("HAC", {"maxlags": 3}, 86),
    ],
)
def test_reset_uses_the_covariance_of_the_fit(sim, api, cov_type, keywords, df):
    res = api.wls(FORMULA, sim, weights=sim.w).fit(cov_type=cov_type, cov_kwds=keywords)
    test = smh.ramsey_reset(res)
    close(test.statistic, R["reset"][cov_type]["statistic"], 1e-8)
    assert test.df == (2, df) and cov_type in test.name


def test_reset_on_published_fits(regional):
    printed(regional.ramsey_reset().pvalue, "0.099")
    printed(smh.ols("mpg ~ wt + hp", book("r_mtcars")).fit().ramsey_reset().statistic, "7.2384")


def test_reset_does_not_depend_on_the_origin_or_the_units(sim):
    test = smh.ols(FORMULA, sim.assign(y=1e12 + 1e6 * sim.y)).fit().ramsey_reset()
    close(test.statistic, R["reset"]["plain"]["statistic"], 1e-7)


def test_reset_counts_only_the_powers_that_are_new(sim):
    res = smh.ols("y ~ level", sim.assign(level=np.arange(91) % 3)).fit()
    test, lack = res.ramsey_reset(), res.lack_of_fit()
    assert test.df == lack.df == (1, 88)
    close(test.statistic, lack.statistic)


@pytest.mark.parametrize("api", [smh, smf])
def test_serial_correlation_equals_r(sim, api):
    plain, weighted = api.ols(FORMULA, sim).fit(), api.wls(FORMULA, sim, weights=sim.w).fit()
    for name, test in {
        "plain": smh.serial_correlation(plain),
        "ordered": smh.serial_correlation(plain, "x3", lags=2),
        "weighted": smh.serial_correlation(weighted, lags=2),
    }.items():
        agrees(test.statistic, test.pvalue, R["serial"][name])
    three = smh.serial_correlation(plain, lags=3)
    agrees(three.fvalue, three.f_pvalue, R["serial"]["f_form"])
    close(three.table["autocorrelation"], R["serial"]["acf"])
    panel = smh.serial_correlation(weighted, "x3", "g", lags=2)
    agrees(panel.fvalue, panel.f_pvalue, R["serial"]["panel"])


def test_serial_correlation_cautions(sim):
    res = smh.ols(FORMULA, sim).fit()
    assert res.serial_correlation("x3", "g").note == ""
    assert "order of the response" in res.serial_correlation("-y").note
    assert "tie in x3 > 0" in res.serial_correlation("x3 > 0").note
    assert "own mean" in smh.ols("y ~ x1 + g", sim).fit().serial_correlation(groups="g").note


def test_both_tests_pickle_with_their_working(regional):
    for test in (regional.ramsey_reset(), regional.serial_correlation()):
        assert str(pickle.loads(pickle.dumps(test)).summary()) == str(test.summary())


@pytest.mark.parametrize(
    ("formula", "call", "message"),
    [
        (FORMULA, lambda res: res.ramsey_reset([1, 2]), "at least 2"),
        (FORMULA, lambda res: res.ramsey_reset(2.5), "whole number"),
        (FORMULA, lambda res: res.ramsey_reset([]), "empty"),
        ("y ~ g", lambda res: res.ramsey_reset(), "add nothing"),
        ("y ~ 1", lambda res: res.ramsey_reset(), "add nothing"),
        (FORMULA, lambda res: res.serial_correlation(lags=0), "at least 1"),
        (FORMULA, lambda res: res.serial_correlation(lags=88), "fewer lags"),
        (FORMULA, lambda res: res.serial_correlation(groups=np.arange(91)), "longer series"),
        (FORMULA, lambda res: res.serial_correlation("when"), "when"),
    ],
)
def test_bad_arguments_are_refused(sim, formula, call, message):
    with pytest.raises(smh.HeteroError, match=message):
        call(smh.ols(formula, sim).fit())

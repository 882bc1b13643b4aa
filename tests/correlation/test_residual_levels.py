"""Tests on whitened residuals hold their level after absorbed effects, where no twin has them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sm_hetero as smh
from sm_hetero.diagnostics.view import View
from tests.correlation.twins import DATA, twins

REPLICATES = 150


@pytest.mark.parametrize("name", ["AR1, both absorbed", "exchangeable, years absorbed"])
@pytest.mark.slow
def test_p_values_are_uniform_at_the_true_correlation(name):
    twin, rng, found = twins(name), np.random.default_rng(1), []
    fit = twin.res._solved
    for errors in np.linalg.solve(twin.w, rng.standard_normal((len(DATA), REPLICATES))).T:
        view = View(fit.with_mean(replace(fit.sample, y=errors)))
        tests = smh.breusch_pagan(view, "sector"), smh.glejser(view), smh.serial_correlation(view)
        found.append([test.pvalue for test in tests])
    assert stats.kstest(found, "uniform").pvalue.min() > 0.002


def test_skew_is_named_when_it_could_explain_a_spread_that_follows_the_fit():
    skewed = DATA.assign(y=np.random.default_rng(2).exponential(size=len(DATA)))
    res = smh.fgls("y ~ x1", skewed, correlation=smh.AR1("firm", "year"), absorb="firm").fit()
    assert "skew" in res.breusch_pagan("_fitted").note
    assert res.refit("x3 ~ .").breusch_pagan("_fitted").note == ""


def test_skewed_subjects_are_named():
    effects = np.random.default_rng(2).lognormal(size=30)[DATA.firm.factorize()[0]]
    model = smh.fgls(
        "y ~ x1", DATA.assign(y=DATA.x3 + effects), correlation=smh.Exchangeable("firm")
    )
    assert "subjects' own errors are skewed" in model.fit().group_variance_test("sector").note
    assert model.fit().refit("x3 ~ .").group_variance_test("sector").note == ""

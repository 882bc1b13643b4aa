import tracemalloc

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.outliers_influence import OLSInfluence

import sm_hetero as smh
from tests.support import EDU, R, close

FORMULA = "y ~ x1 + x2 + x3"


def test_unweighted_influence_equals_statsmodels(edu):
    res, plain = smh.ols(EDU, edu).fit(), smf.ols(EDU, edu).fit()
    ours, theirs = res.get_influence(), OLSInfluence(plain)
    close(ours.summary_frame(), theirs.summary_frame(), 1e-7)
    names = (
        "cov_ratio dfbeta params_not_obsi det_cov_params_not_obsi resid_press resid_std influence"
    )
    for name in names.split():
        close(getattr(ours, name), getattr(theirs, name), 1e-6)
    assert str(ours.summary_table()) == str(theirs.summary_table())
    for options in ({}, {"method": "sidak", "order": True, "cutoff": 0.9, "labels": edu.State}):
        close(res.outlier_test(**options), plain.outlier_test(**options), 1e-8)
        assert list(res.outlier_test(**options).index) == list(plain.outlier_test(**options).index)


@pytest.mark.parametrize("api", [smh, smf])
def test_weighted_influence_equals_r(sim, api):
    res, expected = api.wls(FORMULA, sim, weights=sim.w).fit(), R["influence"]
    table = smh.influence_table(res)
    columns = [
        "resid_standardized",
        "resid_studentized",
        "leverage",
        "cooks_d",
        "dffits",
        "covratio",
    ]
    for ours, theirs in zip(
        columns, ["standardized", "studentized", "hat", "cook", "dffits", "covratio"], strict=True
    ):
        close(table[ours], expected[theirs], 1e-9)
    close(table.filter(like="dfbetas_"), expected["dfbetas"], 1e-8)
    close(table[["resid", "resid_scaled"]].T, [res.resid, res.resid_pearson])
    close(smh.outlier_test(res)["bonf(p)"].min(), expected["bonferroni"], 1e-9)


def test_get_influence_of_a_weighted_fit_equals_r(sim):
    influence, expected = smh.wls(FORMULA, sim, weights="w").fit().get_influence(), R["influence"]
    close(influence.hat_matrix_diag, expected["hat"])
    close(influence.cooks_distance[0], expected["cook"], 1e-9)
    close(influence.dffits[0], expected["dffits"], 1e-9)
    close(influence.dfbeta, expected["dfbeta"], 1e-8)


def test_leaving_one_out_equals_refits(regional, no_ak):
    weights, influence, errors = regional.model.weights, regional.get_influence(), []
    for i in range(49):
        kept = np.arange(49) != i
        refit = smf.wls(EDU, no_ak[kept], weights=weights[kept]).fit()
        close(influence.params_not_obsi[i], refit.params, 1e-8)
        close(influence.sigma2_not_obsi[i], refit.scale)
        errors.append((no_ak.Y.iloc[i] - refit.predict(no_ak[~kept]).item()) ** 2)
    close(regional.press(), weights @ errors)
    close(regional.fit_statistics().rsquared_pred, 1 - weights @ errors / regional.centered_tss)


def test_the_cutoffs_are_arguments(edu):
    table = smh.ols(EDU, edu).fit().influence_table(1, leverage_cutoff=0.1, cooks_cutoff=0.02)
    assert table.outlier.equals(table.resid_standardized.abs() > 1)
    assert table.high_leverage.equals(table.leverage > 0.1)
    assert table.influential.equals(table.cooks_d > 0.02)


def test_a_row_of_leverage_one_is_named(edu):
    res = smh.ols(EDU + " + I(State == 'AK')", edu).fit()
    for call in (lambda: res.influence_table().cooks_d, lambda: res.outlier_test()["bonf(p)"]):
        with pytest.warns(smh.HeteroWarning, match="leverage is 1 in row 48"):
            assert np.flatnonzero(call().isna()).tolist() == [48]


def test_no_array_is_n_by_n():
    x = np.random.default_rng(0).normal(size=(20_000, 4))
    model = smh.FGLS(x[:, 0], x[:, 1:])
    tracemalloc.start()
    res = model.fit("reml", "kenward-roger")
    res.influence_table(), res.het_tests(), res.get_robustcov_results("HC2-BM").summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6

"""Tests between structures, absorbed effects, and statsmodels' helpers, under a correlation."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import sm_hetero as smh
from tests.correlation.twins import AR1, DATA, MEAN, SHARED, twins
from tests.models import test_statsmodels_helpers as helpers
from tests.support import close

pytestmark = helpers.pytestmark
TOEPLITZ, FREE = smh.Toeplitz("firm", "year"), smh.Unstructured("firm", "year")


def fit(correlation, method="reml", formula=MEAN, **options):
    return smh.fgls(formula, DATA, correlation=correlation, **options).fit(method)


def height(res, restricted):
    """Twice the log likelihood, up to a constant, from each subject's fitted covariance."""
    v = np.diag(res.scale / res.weights)
    for firm, rows in DATA.groupby("firm").indices.items() if hasattr(res, "converged") else ():
        block = res.error_covariance(firm)
        labels = DATA.year.iloc[rows] if block.index.name == "year" else DATA.index[rows]
        v[np.ix_(rows, rows)] = block.loc[labels, labels]
    gls = sm.GLS(DATA.y, res.model.exog, v).fit()
    if not restricted:
        return 2 * gls.llf
    logs = np.linalg.slogdet(gls.normalized_cov_params)[1] - np.linalg.slogdet(v)[1]
    return logs - gls.df_resid * np.log(gls.ssr)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_likelihood_ratios_between_structures(method):
    fits = [fit(kind, method) for kind in (FREE, TOEPLITZ, AR1, SHARED)]
    fits += [smh.ols(MEAN, DATA).fit(), fit(AR1, method, groups="sector")]
    heights = [height(res, method == "reml") for res in fits]
    for larger, smaller, df in [(0, 1, 10), (0, 2, 14), (1, 2, 4), (1, 3, 4), (3, 4, 1), (5, 2, 2)]:
        gain = heights[larger] - heights[smaller]
        expected = [gain, stats.chi2.sf(gain, df), df]
        close(fits[larger].compare_lr_test(fits[smaller]), expected, 1e-6)


def test_a_test_between_structures_warns_only_under_a_robust_covariance():
    larger, smaller = fit(TOEPLITZ), fit(AR1)
    adjusted = larger.get_robustcov_results("kenward-roger")
    close(adjusted.compare_lr_test(smaller), larger.compare_lr_test(smaller))
    with pytest.warns(smh.HeteroWarning, match="assumes normal errors") as caught:
        larger.get_robustcov_results("cluster", groups="firm").compare_lr_test(smaller)
    assert "f_test" not in str(caught[0].message)


def test_terms_and_correlation_together_need_ml():
    larger, smaller = fit(AR1, "ml"), smh.ols("y ~ x1", DATA).fit()
    close(larger.compare_lr_test(smaller)[::2], [height(larger, False) - 2 * smaller.llf, 4])
    with pytest.raises(smh.HeteroError, match="Restricted likelihoods of different regressors"):
        fit(AR1).compare_lr_test(smaller)


@pytest.mark.parametrize(
    ("larger", "smaller"),
    [(None, AR1), (AR1, SHARED), (FREE, smh.Exchangeable("sector")), (FREE, smh.AR1("firm"))],
)
def test_structures_that_are_not_nested(larger, smaller):
    with pytest.raises(smh.HeteroError, match="correlation is not a special case.*aic"):
        fit(larger, groups="sector").compare_lr_test(fit(smaller))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
@pytest.mark.parametrize("absorb", ["firm", "firm + year", "year + shift"])
def test_predictions_when_the_subject_is_not_the_largest_factor(absorb, cov_type):
    across = smh.AR1("year", "firm")
    written = MEAN.replace("arm", " + ".join(f"C({name})" for name in absorb.split(" + ")))
    models = (
        smh.fgls("y ~ x1 + x2", DATA, correlation=across, absorb=absorb),
        smh.fgls(written, DATA, correlation=across),
    )
    fits = [model.fit(cov_type=cov_type) for model in models]
    close(*(res.get_prediction(DATA[:9].assign(x1=0)).summary_frame() for res in fits), 1e-6)


def test_predictions_that_unlinked_effects_leave_open():
    rows = DATA[(DATA.sector == 0) == (DATA.year < 3)]
    res = smh.fgls("y ~ x1", rows, correlation=smh.AR1("year", "firm"), absorb="firm + year").fit()
    close(res.predict(rows), res.fittedvalues)
    with pytest.warns(smh.HeteroWarning, match="do not determine"):
        res.predict(rows[:1].assign(year=5 - rows.year[:1]))


def test_clusters_that_hold_the_absorbed_subjects():
    twin, keywords = twins("AR1, both absorbed"), {"groups": "firm"}
    counted = twin.res.get_robustcov_results("cluster", **keywords)
    spared = twin.res.get_robustcov_results("cluster", count_nested=False, **keywords)
    ratio = twin.res.df_resid / (twin.res.df_resid + DATA.firm.nunique() - 1)
    close(spared.bse, counted.bse * ratio**0.5)


@pytest.fixture(scope="module")
def arrays():
    """Our fit of arrays, statsmodels' OLS of its whitened rows, and its GLS."""
    res = smh.FGLS(helpers.Y, helpers.X, correlation=smh.AR1(helpers.FIRM, helpers.YEAR)).fit()
    v = res.correlation_params.rho ** np.abs(helpers.YEAR[:, None] - helpers.YEAR)
    v *= helpers.FIRM[:, None] == helpers.FIRM
    gls = sm.GLS(helpers.Y, helpers.X, v)
    gls.weights = np.ones(len(v))  # each row's own precision, for wls_prediction_std
    return res, sm.OLS(gls.wendog, gls.wexog).fit(), gls.fit()


DELETING = {"outlier_test", "influence_plot", "plot_leverage_resid2"}
CALLS = helpers.AS_WHITENED | helpers.AS_WEIGHTED | helpers.IGNORE_WEIGHTS
CALLS |= {name: call for name, (call, _) in helpers.OLS_ONLY.items()}


@pytest.mark.parametrize("name", CALLS)
def test_statsmodels_helpers_are_right_or_refused(arrays, name):
    res, white, gls = arrays
    if name in DELETING or name in helpers.IGNORE_WEIGHTS or name in helpers.OLS_ONLY:
        with pytest.raises(ValueError, match=r"correlation=AR1|not available|not supported"):
            CALLS[name](res)
    else:
        twin = white if name in helpers.AS_WHITENED else gls
        close(CALLS[name](res), CALLS[name](twin), 1e-7, 1e-12)


def test_anova_lm():
    res = twins("exchangeable").res
    for kind in (1, 2):
        close(sm.stats.anova_lm(res, typ=kind).F[:-1], res.anova(kind).F, 1e-7)
    with pytest.raises(smh.HeteroError, match="anova_lm of several fits.*compare_f_test"):
        sm.stats.anova_lm(res.refit(". ~ x1"), res)

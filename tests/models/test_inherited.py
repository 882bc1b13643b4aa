"""Every public name of statsmodels' results, against statsmodels at the same weights."""

import inspect
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.regression import linear_model

import sm_hetero as smh
from tests.support import EDU, close, same_fit

VALUES = [
    "HC0_se",
    "HC1_se",
    "HC2_se",
    "HC3_se",
    "bse",
    "centered_tss",
    "condition_number",
    "cov_HC0",
    "cov_HC1",
    "cov_HC2",
    "cov_HC3",
    "df_model",
    "df_resid",
    "eigenvals",
    "ess",
    "f_pvalue",
    "fittedvalues",
    "fvalue",
    "k_constant",
    "llf",
    "mse_model",
    "mse_resid",
    "mse_total",
    "nobs",
    "normalized_cov_params",
    "params",
    "pvalues",
    "resid",
    "resid_pearson",
    "rsquared",
    "rsquared_adj",
    "scale",
    "ssr",
    "tvalues",
    "uncentered_tss",
    "use_t",
    "wresid",
]
CALLS = {
    "conf_int": lambda r: r.conf_int(0.1),
    "cov_params": lambda r: r.cov_params(),
    "f_test": lambda r: r.f_test("X1 = 0.05, X2 = X3").pvalue,
    "get_prediction": lambda r: r.get_prediction().summary_frame(),
    "get_robustcov_results": lambda r: r.get_robustcov_results("HC2").pvalues,
    "predict": lambda r: r.predict(),
    "summary2": lambda r: r.summary2().tables[1],
    "t_test": lambda r: r.t_test("X1 = 0.05, X2 = X3").summary_frame(),
    "wald_test": lambda r: r.wald_test(np.eye(4)[1:], use_f=False, scalar=True).pvalue,
    "wald_test_terms": lambda r: r.wald_test_terms(scalar=True).table,
}
# These differ from statsmodels' on purpose, or are not numbers; each has its own test.
ELSEWHERE = [
    "aic",
    "bic",
    "info_criteria",
    "compare_f_test",
    "compare_lm_test",
    "compare_lr_test",
    "summary",
    "save",
    "load",
    "remove_data",
    "t_test_pairwise",
    "initialize",
    "model",
    "cov_kwds",
    "cov_type",
    "diagn",
    "het_scale",
]


def test_no_inherited_name_is_overlooked(by_hand):
    public = {name for name in dir(by_hand) if not name.startswith("_")}
    assert public <= {*VALUES, *CALLS, *ELSEWHERE}


@pytest.fixture(params=["fgls", "wls", "ols", "no constant", "implicit constant"])
def pair(request, regional, by_hand, no_ak):
    if request.param == "fgls":
        return regional, by_hand
    if request.param == "wls":
        return smh.wls(EDU, no_ak, weights=by_hand.model.weights).fit(), by_hand
    no_ak["rest"] = 1 - no_ak.X1 / 8192
    extra = {"ols": "", "no constant": " + 0 + Region", "implicit constant": " + 0 + rest"}
    formula = EDU + extra[request.param]
    return smh.ols(formula, no_ak).fit(), smf.ols(formula, no_ak).fit()


def test_het_scale_follows_the_last_robust_errors(pair):
    for name in ("HC3_se", "HC1_se"):
        close(*(getattr(res, name) for res in pair), 1e-8)
        close(*(res.het_scale for res in pair), 1e-8)


def test_values_equal_statsmodels(pair):
    ours, theirs = pair
    for name in VALUES:
        close(getattr(ours, name), getattr(theirs, name), 1e-8)
        labelled = isinstance(getattr(theirs, name), (pd.Series, pd.DataFrame))
        assert labelled == isinstance(getattr(ours, name), (pd.Series, pd.DataFrame)), name
    for call in CALLS.values():
        close(call(ours), call(theirs), 1e-8)
    for name in ("wexog", "wendog", "pinv_wexog", "weights", "rank", "wexog_singular_values"):
        close(getattr(ours.model, name), getattr(theirs.model, name), 1e-8)


NOT_FOR_THIS_MODEL = """remove_data lack_of_fit calibration_table detection_limits
plot_calibration correlation_conf_int error_covariance absorbed_effects goodness_of_fit""".split()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "HC2-BM", "HC-FGLS", "kenward-roger"])
def test_nothing_raises_by_accident(no_ak, cov_type):
    res = smh.fgls(EDU, no_ak, groups="Region").fit("reml", cov_type=cov_type)
    called = 0
    for name in (name for name in dir(res) if not name.startswith("_")):
        member = getattr(res, name)
        if inspect.ismethod(member) and name not in NOT_FOR_THIS_MODEL:
            parameters = inspect.signature(member).parameters.values()
            if all(
                p.default is not p.empty or p.kind > p.POSITIONAL_OR_KEYWORD for p in parameters
            ):
                called += member() is not None
    assert called > 30
    for call in CALLS.values():
        assert np.isfinite(np.asarray(call(res), dtype=float)).all()


def test_classes(regional, edu):
    assert isinstance(regional, linear_model.RegressionResultsWrapper)
    assert isinstance(regional._results, linear_model.RegressionResults)
    assert isinstance(regional.model, sm.WLS)
    res = smh.ols(EDU, edu).fit()
    assert isinstance(res._results, linear_model.OLSResults) and isinstance(res.model, sm.OLS)


def test_criteria_count_the_variance_parameters(regional, by_hand):
    close([regional.aic, regional.bic], [by_hand.aic + 6, by_hand.bic + 3 * np.log(49)])
    for name in ("aicc", "hqic"):
        close(regional.info_criteria(name, 1), by_hand.info_criteria(name, 4))


@pytest.mark.parametrize("test", ["compare_f_test", "compare_lm_test", "compare_lr_test"])
def test_nested_models_are_compared_at_one_set_of_weights(regional, by_hand, no_ak, test):
    smaller = smh.fgls("Y ~ X1", no_ak, groups="Region").fit()
    same_weights = smf.wls("Y ~ X1", no_ak, weights=by_hand.model.weights).fit()
    close(getattr(regional, test)(smaller), getattr(by_hand, test)(same_weights._results))
    with pytest.raises(smh.HeteroError, match="not nested"):
        getattr(smaller, test)(regional)
    with pytest.raises(smh.HeteroError, match="different rows"):
        getattr(regional, test)(smh.ols("Y ~ X1", no_ak[1:]).fit())


def test_robust_score_test(regional, by_hand, no_ak):
    smaller = smf.wls("Y ~ X1", no_ak, weights=by_hand.model.weights).fit()
    ours, theirs = (r.get_robustcov_results("HAC", maxlags=2) for r in (regional, by_hand))
    close(ours.compare_lm_test(smaller), theirs.compare_lm_test(smaller._results))


def test_likelihood_ratios(no_ak):
    def fit(formula, method):
        return smh.fgls(formula, no_ak, groups="Region").fit(method)

    full, small = fit(EDU, "ml"), smh.ols("Y ~ X1", no_ak).fit()
    close(full.compare_lr_test(small)[::2], [2 * (full.llf - small.llf), 5])
    reml = fit(EDU, "reml")
    close(reml.compare_lr_test(reml.ols_results)[0], reml.variance_test().statistic)
    with pytest.raises(smh.HeteroError, match="different regressors"):
        reml.compare_lr_test(fit("Y ~ X1", "reml"))
    with pytest.raises(smh.HeteroError, match="method='ml' too"):
        full.compare_lr_test(fit("Y ~ X1", "twostep"))


def test_joint_tests_do_not_depend_on_the_units(edu):
    fits = (smh.ols(EDU, edu.assign(X1=edu.X1 * k)).fit(cov_type="HC3") for k in (1, 1e12))
    first, second = ((res.fvalue, res.f_test("X1, X2").fvalue) for res in fits)
    close(second, first)


def test_a_second_fit_never_changes_the_first(no_ak, by_hand):
    model = smh.fgls(EDU, no_ak, groups="Region")
    first = model.fit()
    model.fit("reml", cov_type="HC3").remove_data()
    first._results.resid[:] = 0
    for res in (first, model.fit(), first.model.fit()):
        same_fit(res, by_hand)
        close(res.model.weights, by_hand.model.weights)
        close(res.resid, by_hand.resid)


def test_an_unfitted_model_says_to_fit(edu):
    model = smh.fgls(EDU, edu, groups="Region")
    for call in (model.summary, lambda: smh.breusch_pagan(model)):
        with pytest.raises(smh.HeteroError, match=r"Call \.fit\(\)"):
            call()
    with pytest.raises(AttributeError, match=r"Call \.fit\(\)"):
        _ = model.params


def test_penalized_fits(edu):
    options = {"alpha": 2.0, "L1_wt": 0}
    ours, theirs = (
        api.wls(EDU, edu, weights=edu.X3).fit_regularized(**options) for api in (smh, smf)
    )
    close(ours.params, theirs.params)
    with pytest.raises(smh.HeteroError, match="cannot estimate a variance function"):
        smh.fgls(EDU, edu).fit_regularized()


@pytest.mark.filterwarnings("ignore:el_test currently")
def test_empirical_likelihood(edu):
    ours, theirs = (api.ols("Y ~ X1", edu).fit() for api in (smh, smf))
    point = np.array([60.0, 0.048])
    close(*(res.el_test(point, np.array([0, 1]))[:2] for res in (ours, theirs)))


def test_the_module_level_loader_of_statsmodels(regional):
    file = io.BytesIO()
    regional.save(file)
    same_fit(sm.load(io.BytesIO(file.getvalue())), regional)


def test_restricted_likelihoods_compare_whatever_the_order_of_the_terms(no_ak):
    res = smh.fgls("Y ~ X1 + X2", no_ak, groups="Region").fit("reml")
    tests = [res.compare_lr_test(smf.ols(f, no_ak).fit()) for f in ("Y ~ X1 + X2", "Y ~ X2 + X1")]
    close(*tests)

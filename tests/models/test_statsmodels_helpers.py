"""Every function of statsmodels that takes an OLS or WLS result is right, warns or refuses."""

import importlib
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.formula.formulatools import make_hypotheses_matrices
from statsmodels.graphics import regressionplots as plots
from statsmodels.iolib import summary, summary2
from statsmodels.sandbox.regression.predstd import wls_prediction_std
from statsmodels.stats import contrast, diagnostic
from statsmodels.stats import outliers_influence as influence
from statsmodels.stats import sandwich_covariance as sandwich
from statsmodels.stats.mediation import Mediation

import sm_hetero as smh
from tests.support import EDU, ROOT, R, close

pytestmark = pytest.mark.filterwarnings("ignore:.*currently returns a plain tuple:FutureWarning")

DATA = pd.DataFrame(R["sim"])
FORMULA = "y ~ g + x1 + x2"
# Several of the functions fail on pandas objects, with statsmodels' own results too.
Y, X = DATA.y.to_numpy(), sm.add_constant(DATA[["x1", "x2", "x3", "x4"]].to_numpy())
FIRM, YEAR = np.divmod(np.arange(91), 7)
SPANS = [(start, start + 7) for start in range(0, 91, 7)]
MODELS = {
    "ols": lambda: smh.OLS(Y, X),
    "wls": lambda: smh.WLS(Y, X, DATA.w.to_numpy()),
    "fgls": lambda: smh.FGLS(Y, X, variance=X[:, 1]),
}


@pytest.fixture(scope="module", params=MODELS)
def fits(request):
    """Our fit; statsmodels' at the same weights; and its OLS of the whitened variables."""
    ours = MODELS[request.param]().fit()
    root = np.sqrt(ours.weights)
    same = sm.OLS(Y, X) if request.param == "ols" else sm.WLS(Y, X, ours.weights)
    return ours, same.fit(), sm.OLS(Y * root, X * root[:, None]).fit()


def is_weighted(res):
    return not isinstance(res, smh.OLSResults)


def drawn(figure):
    """The heights of all the points and lines in a figure."""
    lines = [np.ravel(line.get_ydata()) for ax in figure.axes for line in ax.lines]
    points = [np.ravel(c.get_offsets()) for ax in figure.axes for c in ax.collections]
    return np.concatenate(lines + points)


def first_field(constraints):
    return constraints.coefs if hasattr(constraints, "coefs") else constraints.constraint_matrix


def rival():
    return sm.OLS(Y, np.column_stack([X[:, :4], DATA.x5])).fit()


# A weighted fit is the OLS fit of the whitened variables, so these must agree with that.
AS_WHITENED = {
    "cov_white_simple": sandwich.cov_white_simple,
    "cov_cluster": lambda r: sandwich.cov_cluster(r, FIRM),
    "cov_cluster_2groups": lambda r: sandwich.cov_cluster_2groups(r, FIRM, YEAR)[0],
    "cov_hac": lambda r: sandwich.cov_hac(r, 2),
    "cov_hac_simple": lambda r: sandwich.cov_hac_simple(r, 2),
    "cov_nw_panel": lambda r: sandwich.cov_nw_panel(r, 2, SPANS),
    "cov_nw_groupsum": lambda r: sandwich.cov_nw_groupsum(r, 2, YEAR),
    "outlier_test": influence.outlier_test,
    "influence_plot": lambda r: drawn(plots.influence_plot(r)),
    "t_test_multi": lambda r: contrast.t_test_multi(r, np.eye(5)[1:]),
    "wald_test_noncent": lambda r: contrast.wald_test_noncent(r.params, np.eye(5)[1:], 0, r),
    "plot_leverage_resid2": lambda r: np.sort(drawn(plots.plot_leverage_resid2(r))),
    "summary_params_frame": summary.summary_params_frame,
    "summary_params": summary2.summary_params,
    "summary_model": lambda r: float(summary2.summary_model(r)["Scale:"]),
}
# These are on the response's own scale, and must agree with statsmodels' fit at the same weights.
AS_WEIGHTED = {
    "make_hypotheses_matrices": lambda r: first_field(make_hypotheses_matrices(r, "x1 = 2 * x2")),
    "wls_prediction_std": wls_prediction_std,
    "partial_resids": lambda r: plots.partial_resids(r, 3),
    "plot_partial_residuals": lambda r: drawn(plots.plot_partial_residuals(r, 3)),
    "plot_fit": lambda r: drawn(plots.plot_fit(r, "x1")),
    "plot_ccpr": lambda r: drawn(plots.plot_ccpr(r, "x1")),
    "plot_ccpr_grid": lambda r: drawn(plots.plot_ccpr_grid(r, ["x1", "x2"])),
}
IGNORE_WEIGHTS = {
    "cov_hc0": sandwich.cov_hc0,
    "cov_hc1": sandwich.cov_hc1,
    "cov_hc2": sandwich.cov_hc2,
    "cov_hc3": sandwich.cov_hc3,
    "cov_crosssection_0": lambda r: sandwich.cov_crosssection_0(r, FIRM),
    "acorr_breusch_godfrey": lambda r: diagnostic.acorr_breusch_godfrey(r, 2)[:4],
    "breaks_hansen": lambda r: diagnostic.breaks_hansen(r)[0],
    "compare_cox": lambda r: diagnostic.compare_cox(r, rival())[:2],
    "compare_j": lambda r: diagnostic.compare_j(rival(), r)[:2],
    "compare_encompassing": lambda r: diagnostic.compare_encompassing(r, rival()),
    "linear_rainbow": diagnostic.linear_rainbow,
    "linear_harvey_collier": lambda r: np.nan_to_num(diagnostic.linear_harvey_collier(r)),
    "recursive_olsresiduals": lambda r: diagnostic.recursive_olsresiduals(r, 12)[0][12:],
    "reset_ramsey": lambda r: influence.reset_ramsey(r, 3).pvalue,
    "plot_partregress_grid": lambda r: drawn(
        plots.plot_partregress_grid(r, ["x1", "x2", "x3"], (2, 2))
    ),
    "plot_regress_exog": lambda r: drawn(plots.plot_regress_exog(r, "x1")),
}
# Refused for a weighted fit: by us, with our replacement, or by statsmodels itself.
OLS_ONLY = {
    "linear_reset": (lambda r: diagnostic.linear_reset(r).pvalue, r"res\.ramsey_reset"),
    "OLSInfluence": (lambda r: influence.OLSInfluence(r).summary_frame(), r"res\.get_influence"),
    "summary_table": (lambda r: influence.summary_table(r)[1], r"res\.get_influence"),
    "ceres_resids": (lambda r: plots.ceres_resids(r, 3), "not available"),
    "plot_ceres_residuals": (lambda r: drawn(plots.plot_ceres_residuals(r, 3)), "not available"),
    "added_variable_resids": (lambda r: plots.added_variable_resids(r, 3), "not supported"),
    "plot_added_variable": (lambda r: drawn(plots.plot_added_variable(r, 3)), "not supported"),
}


@pytest.mark.parametrize("name", AS_WHITENED)
def test_right_as_on_the_whitened_variables(fits, name):
    close(AS_WHITENED[name](fits[0]), AS_WHITENED[name](fits[2]), 1e-7, 1e-12)


@pytest.mark.parametrize("name", AS_WEIGHTED)
def test_right_as_at_the_same_weights(fits, name):
    close(AS_WEIGHTED[name](fits[0]), AS_WEIGHTED[name](fits[1]), 1e-7, 1e-12)


@pytest.mark.parametrize("name", IGNORE_WEIGHTS)
def test_ignoring_the_weights_is_not_silent(fits, name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", smh.HeteroWarning)
        close(IGNORE_WEIGHTS[name](fits[0]), IGNORE_WEIGHTS[name](fits[1]), 1e-6, 1e-10)
    assert bool(caught) == is_weighted(fits[0])
    assert all("ignores the weights" in str(w.message) for w in caught)


@pytest.mark.parametrize("name", OLS_ONLY)
def test_right_for_ols_and_refused_with_weights(fits, name):
    call, message = OLS_ONLY[name]
    if is_weighted(fits[0]):
        with pytest.raises(ValueError, match=message):
            call(fits[0])
    else:
        close(call(fits[0]), call(fits[1]), 1e-7, 1e-10)


def test_weights_of_one_mislead_nothing():
    ones, plain = smh.WLS.from_formula(FORMULA, DATA).fit(), smf.ols(FORMULA, DATA).fit()
    close(diagnostic.linear_reset(ones).pvalue, diagnostic.linear_reset(plain).pvalue, 1e-7)


def test_both_names_for_the_keywords_of_a_covariance():
    model, keywords = smh.OLS(Y, X), {"maxlags": 2}
    expected = sm.OLS(Y, X).fit(cov_type="HAC", cov_kwds=keywords)
    close(model.fit(cov_type="HAC", cov_kwargs=keywords).bse, expected.bse)


def test_the_replacement_for_olsinfluence(regional):
    assert round(abs(regional.get_influence().resid_studentized_external).max(), 2) == 2.08


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"variance": "x1"}])
def test_functions_that_need_a_formula(options):
    ours = smh.ols(FORMULA, DATA).fit().refit(**options)
    pair = ours, smf.wls(FORMULA, DATA, weights=ours.weights).fit()
    close(*(sm.stats.anova_lm(res, typ=2).fillna(0) for res in pair), 1e-8)
    close(*(contrast.t_test_pairwise(res, "g").result_frame for res in pair), 1e-8)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"variance": "x1"}])
def test_abline_plot(options):
    res = smh.ols("y ~ x1", DATA).fit().refit(**options)
    x, y = plots.abline_plot(model_results=res).axes[0].lines[0].get_data()
    close(y, res.predict({"x1": x}))


def test_anova_lm_of_several_fits():
    known = [smh.wls(formula, DATA, weights="w").fit() for formula in ("y ~ x1", FORMULA)]
    close(sm.stats.anova_lm(*known).F[1], known[1].compare_f_test(known[0])[0])
    with pytest.warns(smh.HeteroWarning, match="same weights.*compare_f_test"):
        sm.stats.anova_lm(*(res.refit(groups="g") for res in known))


@pytest.mark.parametrize("arrays", [False, True])
def test_mediation(edu, arrays):
    def effects(api):
        models = api.ols("Y ~ X1 + X3", edu), api.ols("X1 ~ X3", edu)
        if arrays:
            models = [type(m)(m.data.orig_endog, m.data.orig_exog) for m in models]
        mediation = Mediation(*models, "X3", "X1")
        if "rng" in inspect.signature(mediation.fit).parameters:
            return mediation.fit("bootstrap", n_rep=3, rng=1).summary().Estimate
        np.random.seed(1)  # noqa: NPY002
        return mediation.fit("bootstrap", n_rep=3).summary().Estimate

    close(effects(smh), effects(smf), 1e-7)
    with pytest.raises(smh.HeteroError, match="would lose its variance function"):
        Mediation(smh.fgls(EDU, edu), smh.ols("X1 ~ X3", edu), "X3", "X1").fit(n_rep=1)


MODULES = """formula.formulatools graphics.regressionplots iolib.summary2 sandbox.regression.predstd
stats.anova stats.contrast stats.diagnostic stats.outliers_influence stats.sandwich_covariance"""
RESULT_ARGUMENTS = {"res", "result", "results", "results_x", "model_results", "olsresults"}


def test_the_manual_names_every_function_that_takes_a_result():
    found = {
        name
        for module in (importlib.import_module(f"statsmodels.{name}") for name in MODULES.split())
        for name, member in vars(module).items()
        if getattr(member, "__module__", None) == module.__name__
        and not name.startswith("_")
        and callable(member)
        and RESULT_ARGUMENTS & inspect.signature(member).parameters.keys()
    }
    tested = {*AS_WHITENED, *AS_WEIGHTED, *IGNORE_WEIGHTS, *OLS_ONLY}
    page = (ROOT / "docs/statsmodels.md").read_text(encoding="utf-8")
    assert len(found) > 40
    assert [name for name in sorted(found | tested) if f"`{name}`" not in page] == []

"""Models and results as Python objects: classes, help, types, copies, assignments and threads."""

import copy
import inspect
import pickle
import pydoc
import re
import typing
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import patsy
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from statsmodels.regression import linear_model
from statsmodels.tools.sm_exceptions import InvalidTestWarning

import sm_hetero as smh
from tests.support import EDU, ROOT, close, flat, same_fit

KINDS = [
    (smh.ols, {}, smh.OLSResults),
    (smh.wls, {"weights": "X1"}, smh.WLSResults),
    (smh.fgls, {"groups": "Region"}, smh.FGLSResults),
]
CLASSES = [smh.OLS, smh.WLS, smh.FGLS, smh.OLSResults, smh.WLSResults, smh.FGLSResults]
COPIES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda thing: pickle.loads(pickle.dumps(thing)),
}


def our_members(cls):
    """The public methods and properties that this package defines, as plain functions."""
    for name, member in inspect.getmembers(cls):
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if not name.startswith("_") and str(getattr(function, "__module__", "")).startswith("sm_"):
            yield name, function, inspect.isroutine(member) and function is member


@pytest.mark.parametrize(("call", "options", "cls"), KINDS)
def test_results_are_of_their_class_and_of_statsmodels(edu, call, options, cls):
    res = call(EDU, edu, **options).fit()
    others = [res.get_robustcov_results(), res.refit(), *(f(res) for f in COPIES.values())]
    for each in (res, *others):
        assert isinstance(each, cls) and isinstance(each, linear_model.RegressionResultsWrapper)
    assert isinstance(res, smh.FGLSResults) == (cls is smh.FGLSResults)


def test_help_shows_every_method(regional):
    text = pydoc.render_doc(regional, renderer=pydoc.plaintext)
    listed = re.findall(r"^ \|  (\w+)", text, re.MULTILINE)
    assert {name for name, *_ in our_members(smh.FGLSResults)} <= set(listed)
    assert list(inspect.signature(regional.conf_int).parameters) == ["alpha"]
    assert "One less the confidence level" in regional.conf_int.__doc__


@pytest.mark.parametrize("cls", CLASSES)
def test_every_method_has_its_parameters_and_an_example(cls):
    methods = {name: function for name, function, is_method in our_members(cls) if is_method}
    # A model's summary() only refuses, and statsmodels alone calls initialize().
    for name in methods.keys() - ({"summary", "initialize"} if "fit" in methods else set()):
        doc = inspect.getdoc(methods[name])
        headings = " ".join(re.findall(r"^([\w*, ]+)(?: : .*)?\n {4}", doc, re.MULTILINE))
        parameters = list(inspect.signature(methods[name]).parameters.keys() - {"self"})
        assert set(parameters) <= set(re.findall(r"\w+", headings)) and ">>>" in doc, name


def test_nothing_public_returns_any():
    functions = {name: getattr(smh, name) for name in smh.__all__}
    members = {name: f for cls in CLASSES for name, f, _ in our_members(cls)}
    members |= {name: f for name, f in functions.items() if inspect.isfunction(f)}
    assert len(members) > 100
    assert [name for name, f in members.items() if f.__annotations__["return"] == "Any"] == []


@pytest.mark.parametrize(("call", "options", "cls"), KINDS)
def test_an_editor_can_follow_fit_to_the_results(call, options, cls):
    model_class = typing.get_type_hints(call)["return"]
    returned = typing.get_type_hints(model_class.fit)["return"]
    if isinstance(returned, typing.TypeVar):
        (returned,) = typing.get_args(model_class.__orig_bases__[0])
    assert returned is cls


class Tagged(smh.OLS):
    def __init__(self, endog, exog, tag):
        super().__init__(endog, exog)
        self.tag = tag


@pytest.mark.parametrize("how", COPIES)
class TestCopies:
    def test_a_subclass_and_its_results(self, edu, how):
        model = Tagged(edu.Y, edu[["X1", "X2"]], "mine")
        for twin in (COPIES[how](model), COPIES[how](model.fit()).model):
            assert type(twin) is Tagged and twin.tag == "mine"
            same_fit(twin.fit(), model.fit())

    def test_what_the_user_changed(self, edu, how):
        model = smh.ols(EDU, edu)
        model.exog_names[1], model.df_model = "income", 5
        res = model.fit()
        res.use_t, res.label = False, "first try"
        twin = COPIES[how](res)
        assert (twin.use_t, twin.label, twin.df_model) == (False, "first try", 5)
        close(twin.pvalues["income"], res.pvalues["income"])

    @pytest.mark.parametrize(
        ("make", "show"),
        [
            (lambda res: res.bootstrap(99, rng=0), lambda boot: boot.conf_int()),
            (lambda res: res.get_prediction(), lambda band: band.summary_frame()),
            (lambda res: res.t_test("Intercept"), lambda test: test.conf_int()),
            (lambda res: res.f_test("Intercept"), lambda test: test.pvalue),
            (lambda res: res.wald_test_terms(), lambda tests: tests.table),
            (lambda res: res.t_test_pairwise("C(Region)"), lambda pairs: pairs.result_frame),
            (lambda res: res.compare_lr_test(res.refit(". ~ X1")), tuple),
            (lambda res: res.get_influence(), lambda influence: influence.summary_frame()),
            (lambda res: res.model, lambda model: model.fit().bse),
            (
                lambda res: res.ols_results.model.fit_regularized(alpha=0.1),
                lambda penalized: penalized.predict({"X1": [4000], "Region": [2]}),
            ),
        ],
    )
    def test_what_results_return(self, edu, how, make, show):
        thing = make(smh.fgls("Y ~ center(X1) + C(Region)", edu, groups="Region").fit())
        close(show(COPIES[how](thing)), show(thing))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_a_local_function_and_its_own_data(edu, duplicate):
    def halve(x):
        return x / 2

    res = smh.fgls("Y ~ halve(X1)", edu, groups="Region").fit()
    twin = duplicate(res)
    close(twin.predict(edu), res.fittedvalues)
    twin.remove_data()
    assert len(res.resid) == 50


def test_df_model_is_honoured(edu):
    def fit(api):
        model = api.wls(EDU, edu, weights=edu.X1)
        model.df_model += 2
        res = model.fit()
        return res.df_model, res.mse_model, res.fvalue, res.f_pvalue, res.aic, res.bic

    close(fit(smh), fit(smf))


@pytest.mark.parametrize("name", ["df_resid", "nobs", "endog", "exog", "weights", "k_constant"])
def test_an_assignment_that_a_fit_would_ignore_is_refused(edu, name):
    model = smh.wls(EDU, edu, weights="X1")
    setattr(model, name, getattr(model, name))
    with pytest.raises(smh.HeteroError, match=f"{name} cannot be changed"):
        setattr(model, name, getattr(model, name) - 1)


@pytest.mark.parametrize("name", ["df_resid", "scale", "cov_params_default", "params"])
def test_an_assignment_that_tests_would_ignore_is_refused(edu, name):
    res = smh.ols(EDU, edu).fit(cov_type="HC1")
    with pytest.raises(smh.HeteroError, match=f"{name} cannot be set"):
        setattr(res._results if name == "params" else res, name, 2 * getattr(res, name))


@pytest.mark.parametrize("use_t", [False, True])
def test_use_t_is_honoured_everywhere(edu, use_t):
    res = smh.ols(EDU, edu).fit(use_t=not use_t).get_robustcov_results("HC3")

    def inference(r):
        tests = r.t_test("X1 = X3").pvalue, r.wald_test("X2, X3", scalar=True).pvalue
        return np.r_[
            r.pvalues, np.ravel(r.conf_int()), np.ravel(r.get_prediction().conf_int()), tests
        ]

    inference(res)
    res.use_t = use_t
    close(inference(res), inference(smf.ols(EDU, edu).fit(cov_type="HC3", use_t=use_t)), 1e-8)
    assert ("P>|t|" in flat(res.summary())) == use_t


@pytest.mark.parametrize("before", [False, True])
def test_renamed_columns_are_honoured(edu, before):
    model = smh.fgls(EDU, edu, groups="Region")
    plain, res = model.fit(), model.fit()
    (model if before else res.model).exog_names[1] = "income"
    res = model.fit() if before else res
    for each in (res, res.get_robustcov_results("nonrobust"), res.refit()):
        assert each.params.index[1] == each.conf_int().index[1] == "income"
        assert " income " in flat(each.summary())
        close(each.t_test("income").pvalue, plain.pvalues["X1"])
    assert plain.params.index[1] == "X1"


@pytest.mark.parametrize(("formula", "hasconst"), [(EDU, False), (EDU + " - 1", True)])
def test_hasconst(edu, formula, hasconst):
    fits = (api.ols(formula, edu, hasconst=hasconst).fit() for api in (smh, smf))
    close(*([res.rsquared, res.rsquared_adj, res.fvalue, res.df_model, res.aic] for res in fits))


def test_the_arguments_that_statsmodels_helpers_pass(edu):
    expected = smf.ols("Y ~ I(X1 / 2)", edu).fit()
    for eval_env in (patsy.EvalEnvironment([{"k": 2}]), {"k": 2}):
        model = smh.ols("Y ~ I(X1 / k)", edu, eval_env=eval_env)
        model.normalized_cov_params = np.eye(2)  # which a fit computes afresh, as in statsmodels
        same_fit(model.fit(disp=0, start_params=[0, 0]), expected)


def test_a_penalized_fit_predicts_through_its_formula(edu):
    data = edu[["Y", "X1", "X2"]]
    ridge = smh.ols("Y ~ X1+X2", data).fit_regularized(alpha=0.001, L1_wt=0)
    assert round(ridge.predict(data)[0], 1) == 237.6
    for options in ({"L1_wt": 0}, {}, {"refit": True}):
        penalized = smh.wls("Y ~ np.log(X1) + X2", data, weights="X2").fit_regularized(**options)
        close(penalized.predict(data), np.c_[[1] * 50, np.log(data.X1), data.X2] @ penalized.params)


def test_pearson_residuals_of_an_exact_fit(edu):
    res = smh.ols("I(0.3 * X1 + 0.1) ~ X1 + X2", edu).fit()
    with pytest.warns(smh.HeteroWarning, match="fit is exact"):
        assert abs(res.resid_pearson).max() < 1e-9


def test_the_covariance_of_combinations_is_not_labelled_as_coefficients(regional, by_hand):
    cov, rows = by_hand.cov_params().to_numpy(), np.array([[0, 1, -1, 0], [1, 0, 0, 2]])
    close(regional.cov_params(rows), rows @ cov @ rows.T)
    close(regional.cov_params(column=[1, 2]), cov[1:3, 1:3])
    assert np.ndim(regional.cov_params(column=1)) == 0


def test_a_filter_for_statsmodels_invalid_tests_catches_ours(edu):
    res = smh.ols(EDU, edu).fit(cov_type="HC3")
    with pytest.warns(InvalidTestWarning, match="ignores cov_type='HC3'"):
        res.compare_f_test(res.refit(". ~ X1"))


class Watched:
    """Stands in for statsmodels' formula options, and refuses every change."""

    formula_engine = "formulaic"

    def __setattr__(self, name, value):
        raise AssertionError(f"{name} was set")


def test_threads_share_no_state(edu, monkeypatch):
    def work(region):
        res = smh.fgls("Y ~ X1 + C(Region)", edu, groups="Region").fit("reml")
        tests = res.t_test(f"C(Region)[T.{region}] = 1"), res.f_test("X1")
        pairs = res.t_test_pairwise("C(Region)").result_frame
        return [*(float(t.pvalue) for t in tests), *res.wald_test_terms().pvalues, *pairs.t]

    monkeypatch.setattr(statsmodels.formula, "options", Watched(), raising=False)
    regions = [2, 3, 4] * 4
    expected = {region: work(region) for region in set(regions)}
    with ThreadPoolExecutor(4) as pool:
        close(list(pool.map(work, regions)), [expected[region] for region in regions])


def test_a_fit_silences_no_warning(edu, monkeypatch):
    """A filter that is set even for a moment can outlast it when threads interleave."""
    actions = []
    for name in ("filterwarnings", "simplefilter"):
        monkeypatch.setattr(warnings, name, lambda action, *_, **__: actions.append(action))
    model = smh.fgls(EDU + " + C(Region)", edu, groups="Region")
    res = model.fit(cov_type="HAC", cov_kwds={"time": "X1", "maxlags": 1})
    assert "X1" in str(res.summary()) and res.t_test("X1").pvalue < res.f_test("X3").pvalue
    assert len(res.get_prediction(edu).se_obs) == 50
    assert "ignore" not in actions


def test_no_module_changes_a_setting_of_the_process():
    banned = r"catch_warnings|simplefilter|filterwarnings|formula_engine =[^=]|seterr|random\.seed"
    banned += r"|set_option|option_context|rc_context"
    sources = {path: path.read_text("utf-8") for path in (ROOT / "sm_hetero").rglob("*.py")}
    assert [name for name, text in sources.items() if re.search(banned, text)] == []

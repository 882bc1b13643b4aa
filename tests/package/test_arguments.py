"""Every public function, class and method checks its flags and numbers, in the same way."""

import inspect
import io
import pickle
import re
from decimal import Decimal

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.arguments import is_checked
from sm_hetero.inference.cov_types import COV_TYPES, KeywordKinds
from tests.package.test_docstrings import BUILT_BY_USERS, is_ours, parameters, reachable
from tests.support import EDU, close

# The engine calls these methods of a variance function, with arrays.
FOR_THE_ENGINE = {"fit", "variance", "log_jacobian"}


def is_flag(parameter):
    return isinstance(parameter.default, bool) or re.match(r"bool\b", str(parameter.annotation))


def is_number(parameter):
    if parameter.annotation is parameter.empty:
        return isinstance(parameter.default, float)
    return parameter.name == "rng" or re.match(
        r"(int|float)\b(?!.*(str|Sequence))", str(parameter.annotation)
    )


def arguments(function, test):
    return [p.name for p in inspect.signature(function).parameters.values() if test(p)]


def public_callables():
    """Yield all of ours that take arguments, and those inherited that take a flag or a number."""
    for thing in reachable():
        if inspect.isfunction(thing):
            yield from [thing] if parameters(thing) else []
            continue
        names = {name for name in dir(thing) if not name.startswith("_")}
        if issubclass(thing, smh.VarianceFunction):
            names -= FOR_THE_ENGINE
        for name in names | ({"__init__"} if thing in BUILT_BY_USERS else set()):
            member = inspect.getattr_static(thing, name)
            function = getattr(member, "__func__", member)
            if inspect.isfunction(function) and parameters(function):
                has_options = arguments(function, lambda p: is_flag(p) or is_number(p))
                if has_options or is_ours(function):
                    yield function


CALLABLES = sorted(set(public_callables()), key=lambda function: function.__qualname__)


def test_the_search_reaches_functions_constructors_and_inherited_methods():
    names = {function.__qualname__ for function in CALLABLES}
    assert {"white", "OLS.__init__", "FittedCurve.conf_int", "OLSResults.conf_int_el"} <= names


@pytest.mark.parametrize("function", CALLABLES, ids=lambda function: function.__qualname__)
def test_every_public_callable_is_covered(function):
    assert is_checked(function), "Put @checked, of sm_hetero.arguments, on it or on its class."
    for name in arguments(function, is_flag):
        for wrong in ("False", "no", "", 2, 0.05, [False]):
            with pytest.raises(smh.HeteroError, match=f"^{name} must be .*True or False"):
                function(**{name: wrong})
    for name in arguments(function, is_number):
        for wrong in ("1", b"1", [0.5, 0.5]):
            with pytest.raises(smh.HeteroError, match=f"^{name} must be"):
                function(**{name: wrong})


@pytest.fixture
def res(edu):
    return smh.ols(EDU, edu).fit()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda r: r.conf_int("0.05"), "alpha must be a number; got '0.05', which is text"),
        (lambda r: r.summary2(alpha="0.05"), "alpha must be a number"),
        (lambda r: r.outlier_test(alpha=5), "between 0 and 1"),
        (lambda r: r.white("False"), "interactions must be True or False"),
        (lambda r: r.white(None), "interactions must be True or False"),
        (lambda r: r.get_prediction().conf_int(0.1), "obs must be True or False"),
        (lambda r: r.refit(groups="Region", tol="1e-6"), "tol must be a number"),
        (lambda r: smh.refit(r, hasconst="False"), "hasconst must be True or False"),
        (lambda r: r.bootstrap(rng=-1), "rng must be a seed"),
        (lambda r: r.cross_validate(rng=1.5), "rng must be a seed"),
        (lambda r: r.influence_table(True), "outlier_cutoff must be a number"),
        (lambda r: r.serial_correlation(3), "write lags=3"),
        (lambda r: r.goldfeld_quandt(0.4), "write split=0.4"),
        (lambda r: r.plot_residuals(1), "against must name a column"),
        (lambda r: r.summary(0.1), "write alpha=0.1"),
        (lambda r: r.outlier_test(0.1), "write alpha=0.1"),
        (lambda r: r.get_influence().plot_influence(external="False"), "True or False"),
        (lambda r: r.t_test("X1 = 0").conf_int("0.05"), "alpha must be a number"),
        (lambda r: r.cov_params(column="1"), "column must be a number"),
        (lambda r: r.white(interaction=False), "Did you mean 'interactions'"),
        (lambda r: r.refit("Y ~ bs(X1, 5, include_intercept='False')"), "True or False"),
        (lambda r: r.refit("Y ~ cr(X1, '4')"), "df must be a number"),
        (lambda r: r.model.fit_regularized(refit="False"), "refit must be True or False"),
        (lambda r: r.model.fit_regularized(alpha="0.1"), "alpha must be a number"),
        (lambda r: setattr(r, "use_t", "False"), "use_t must be True or False"),
    ],
)
def test_refusals(res, mistake, message):
    with pytest.raises(smh.HeteroError, match=message):
        mistake(res)


def test_a_refused_flag_writes_nothing(res):
    file = io.BytesIO()
    with pytest.raises(smh.HeteroError, match="remove_data must be True or False"):
        res.save(file, "False")
    assert file.getvalue() == b""


@pytest.mark.parametrize("off", [np.False_, 0, np.int64(0), np.array(False)])
def test_other_spellings_of_a_flag(edu, res, off):
    assert (res.white(off).df, res.white(np.logical_not(off)).df, res.white(1).df) == (6, 9, 9)
    assert res.wald_test("X1 = 0", scalar=off).statistic.shape == (1, 1)
    keywords = {"groups": edu.Region, "df_correction": False, "use_correction": False}
    theirs = smf.ols(EDU, edu).fit(cov_type="cluster", cov_kwds=keywords, use_t=True)
    keywords |= {"df_correction": off, "use_correction": off}
    close(res.model.fit(cov_type="cluster", cov_kwds=keywords, use_t=1).pvalues, theirs.pvalues)
    close(res.get_robustcov_results("cluster", **keywords).pvalues, theirs.pvalues)


@pytest.mark.parametrize("alpha", [np.float64(0.1), np.array(0.1), Decimal("0.1")])
def test_other_spellings_of_a_number(edu, res, alpha):
    close(res.conf_int(alpha), smf.ols(EDU, edu).fit().conf_int(0.1))


@pytest.mark.parametrize("keyword", ["use_correction", "df_correction", "use_t", "maxlags"])
def test_text_among_the_keywords_of_a_covariance(res, keyword):
    keywords = {"groups": "Region", "maxlags": 1, keyword: "False"}
    with pytest.raises(smh.HeteroError, match=f"^{keyword} must be"):
        res.model.fit(cov_type="hac-panel", cov_kwds=keywords)
    with pytest.raises(smh.HeteroError, match=f"^{keyword} must be"):
        res.get_robustcov_results("hac-panel", **keywords)


def test_every_keyword_of_a_covariance_has_its_kind_declared():
    keywords = {keyword for kind in COV_TYPES.values() for keyword in kind.needs + kind.takes}
    assert keywords - {"groups", "time", "kernel"} <= set(KeywordKinds.__annotations__)


@pytest.mark.parametrize("keyword", ["freq_weights", "fweights", "sample_weight"])
def test_the_advice_on_counts_gives_the_fit_of_the_repeated_rows(edu, res, keyword):
    data = edu.assign(n=edu.Region)
    for call in (smh.ols, smh.wls, smh.fgls, smh.OLS, smh.stepwise, res.model.fit, res.refit):
        with pytest.raises(smh.HeteroError, match="repeat") as refusal:
            call(EDU, **{keyword: data.n})
    assert isinstance(refusal.value, TypeError)
    repeated = eval(re.search(r"data\.loc.*?True\)", str(refusal.value))[0], {"data": data})
    counted = smf.glm(EDU, data, freq_weights=data.n).fit()
    close(smh.ols(EDU, repeated).fit().bse, counted.bse, 1e-8)


def test_predict_says_where_back_transform_belongs(res):
    with pytest.raises(smh.HeteroError, match=r"Give it to get_prediction\(\)"):
        res.predict(back_transform=True)


def test_the_check_is_invisible(edu):
    assert list(inspect.signature(smh.white).parameters) == ["res", "interactions"]
    assert pickle.loads(pickle.dumps(smh.white)) is smh.white is smh.WLSResults.white
    with pytest.warns(smh.CollinearityWarning) as caught:
        smh.ols("Y ~ X1 + I(2 * X1)", edu).fit()
    assert caught[0].filename == __file__

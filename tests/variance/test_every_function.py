"""One set of checks that every variance function must pass, by every method. Add a new one here."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize

import sm_hetero as smh
from sm_hetero.inference.bootstrap import draw_multipliers
from tests.support import close, flat, same_fit
from tests.variance.test_two_components import SumOfParts, UpToAFactor

FORMULA = "y ~ x + u"


class Counted(smh.LogLinear):
    """Overrides fit, but changes nothing."""

    calls = 0

    def fit(self, z, resid):
        type(self).calls += 1
        return super().fit(z, resid)


class Flattened(smh.LinearSD):
    def fit(self, z, resid):
        return super().fit(z, np.abs(resid) + np.abs(resid).mean())


class Pooled(smh.Groups):
    def fit(self, z, resid):
        return (super().fit(z, resid) + np.mean(resid**2)) / 2


class Cubed(smh.LogLinear):
    def variance(self, params, z):
        return np.exp(params[0] + params[1] * z[:, 1] ** 3 / 20)


class Padded(smh.Groups):
    def variance(self, params, z):
        return params[z] + params.mean() / 10


class Exact(SumOfParts):
    def log_jacobian(self, params, z):
        return z / (z @ params)[:, None]


BUILT_IN = [
    smh.Groups("g"),
    smh.LogLinear("x"),
    smh.Power("x"),
    smh.Power("_fitted"),
    smh.LinearSD("x"),
    smh.LinearVariance("I(x**2)"),
    smh.ConstantPower("x"),
    smh.ConstantPower("_fitted", exponent=2),
]
FUNCTIONS = [
    *BUILT_IN,
    SumOfParts("I(x**2)"),
    UpToAFactor("I(x**2)"),
    Exact("I(x**2)"),
    Counted("x"),
    Flattened("x"),
    Pooled("g"),
    Cubed("x"),
    Padded("g"),
]
METHODS = ["twostep", "iterate", "ml", "reml", "loo"]

# The checks hold of a round that has not settled, and of a parameter on its bound, all the same.
pytestmark = pytest.mark.filterwarnings("ignore:The iterated fit.*ln e²", "ignore:.*on its bound")
every_function = pytest.mark.parametrize("function", FUNCTIONS, ids=repr)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"x": rng.uniform(0.5, 4, 150), "u": rng.normal(size=150)})
    frame["g"], frame["w"] = rng.choice(list("abc"), 150, p=[0.2, 0.3, 0.5]), rng.uniform(1, 3, 150)
    errors = rng.normal(size=150) * np.sqrt((2 + frame.x**2) / frame.w)
    return frame.assign(y=5 + 3 * frame.x + frame.u + errors).set_axis(rng.permutation(150))


def fit(data, function, method, cov_type="HC-FGLS"):
    return smh.fgls(FORMULA, data, variance=function, weights="w").fit(method, cov_type)


def predictions(res, data):
    return res.get_prediction(data[:4]).summary_frame()


@every_function
@pytest.mark.parametrize("method", METHODS)
def test_fit_prediction_saving_and_bootstrap(data, function, method):
    res = fit(data, function, method)
    close(res.params, smf.wls(FORMULA, data, weights=res.model.weights).fit().params)
    close(res.predict_variance(data), res.fitted_variance)
    assert repr(function) in flat(res.summary())

    expected, file = predictions(res, data), io.BytesIO()
    assert (expected.obs_ci_lower < expected.mean_ci_lower).all()
    res.save(file)
    loaded = smh.load(io.BytesIO(file.getvalue()))
    close(predictions(loaded, data), expected)
    close(loaded.variance_params, res.variance_params)

    if (
        method == "iterate" and function._wording.iteration_remedy
    ):  # some replicates would not settle
        return
    first = res.ols_results
    errors = first.resid / (1 - first.get_influence().hat_matrix_diag)
    draws = draw_multipliers(np.random.default_rng(1), 2, len(data))
    responses = (res.fittedvalues + errors * draw for draw in draws)
    refits = [fit(data.assign(y=y), function, method, "nonrobust").params for y in responses]
    close(res.bootstrap(2, rng=1).replicates, refits, 1e-6)


@every_function
def test_the_jacobian_is_that_of_the_variance(data, function):
    res = fit(data, function, "twostep")
    params, z = res.variance_params.to_numpy(), res._fit.z
    steps = np.diag(1e-6 * params)
    changes = [
        np.log(function.variance(params + s, z) / function.variance(params - s, z)) for s in steps
    ]
    close(
        np.asarray(function.log_jacobian(params, z)) * params, np.transpose(changes) / 2e-6, 0, 1e-7
    )


@every_function
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_likelihood_fit_is_the_maximum_for_the_functions_own_variance(data, function, method):
    res = fit(data, function, method, "kenward-roger" if method == "reml" else "nonrobust")
    params, z = res.variance_params.to_numpy(), res._fit.z
    x, y, df = res.model.exog, res.model.endog, res.nobs - 3 * (method == "reml")

    def deviance(factors):
        weights = data.w.to_numpy() / function.variance(params * factors, z)
        gram = x.T * weights @ x
        resid = y - x @ np.linalg.solve(gram, x.T * weights @ y)
        restriction = np.linalg.slogdet(gram)[1] if method == "reml" else 0
        return df * np.log(weights @ resid**2) - np.log(weights).sum() + restriction

    ones = np.ones(len(params))
    best = optimize.minimize(deviance, 1.02 * ones, bounds=[(0.5, 2)] * len(ones))
    assert res.converged and deviance(ones) < best.fun + 1e-7
    close(res.model.weights, data.w / function.variance(params, z))
    limits = res.variance_conf_int()
    assert ((limits.lower < params) & (params < limits.upper)).all()
    assert res.variance_test().df == len(params) - (type(function) is not UpToAFactor)


@every_function
def test_two_steps_are_the_functions_own_fit(data, function):
    res = fit(data, function, "twostep")
    close(res.variance_params, function.fit(res._fit.z, np.asarray(res.ols_results.wresid)), 1e-7)


def test_an_override_is_called_where_one_factor_a_group_would_do():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(2, size=3000), "y": rng.normal(size=3000)})
    squares = (data.y - data.y.mean()) ** 2
    own = squares.groupby(data.g).sum() / (data.g.value_counts().sort_index() - 1)
    res = smh.fgls("y ~ 1", data, variance=Pooled("g")).fit()
    close(res.variance_params, (own + squares.mean()) / 2)


def test_an_override_that_changes_nothing_keeps_the_table(data):
    before = Counted.calls
    ours, parents = (fit(data, kind("x"), "twostep") for kind in (Counted, smh.LogLinear))
    assert Counted.calls > before
    close(ours.variance_table(), parents.variance_table())


def only_calling_super(function, names):
    """Return the same function, of a subclass whose overrides change nothing."""
    parent = type(function)

    def passing(name):
        return lambda self, *args: getattr(super(child, self), name)(*args)

    child = type(parent.__name__, (parent,), {name: passing(name) for name in names})
    twin = object.__new__(child)
    vars(twin).update(vars(function))
    return twin


def answers(res, data, method):
    found = [res.params, res.llf, res.model.weights, res.variance_table()]
    for name in ("variance_conf_int", "variance_test"):
        with suppress(smh.HeteroError):  # as it is for a two-step ConstantPower
            answer = getattr(res, name)()
            found.append(getattr(answer, "statistic", answer))
    for cov_type in COV_TYPES + ["kenward-roger"] * (method == "reml"):
        other = res.get_robustcov_results(cov_type, **NEEDED.get(cov_type, {}))
        found.append(other.conf_int())
        if cov_type in ("nonrobust", "HC-FGLS", "kenward-roger"):
            found.append(predictions(other, data))
    return found


NEEDED = {
    "cluster": {"groups": np.arange(150) // 5},
    "CR2": {"groups": np.arange(150) // 5},
    "HAC": {"maxlags": 2},
}
COV_TYPES = ["nonrobust", "fixed scale", "HC3", "HC-FGLS", *NEEDED]


@pytest.mark.slow
@pytest.mark.parametrize("function", BUILT_IN, ids=repr)
@pytest.mark.parametrize("method", METHODS)
def test_a_subclass_that_only_calls_super_gives_the_parents_numbers(data, function, method):
    parent = fit(data, function, method)
    expected = answers(parent, data, method)
    for names in (["fit", "variance"], ["fit", "variance", "log_jacobian"]):
        child = fit(data, only_calling_super(function, names), method)
        for ours, theirs in zip(answers(child, data, method), expected, strict=True):
            close(ours, theirs, 1e-9)
    assert child.summary().extra_txt == parent.summary().extra_txt
    if not (method == "iterate" and function._wording.iteration_remedy):
        close(child.bootstrap(2, rng=1).replicates, parent.bootstrap(2, rng=1).replicates, 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_floor_that_few_parameters_reach_is_honoured(data, method):
    class Floored(smh.Groups):
        def variance(self, params, z):
            return np.maximum(super().variance(params, z), floor)

    tiny = data.assign(y=data.y * 1e-12)
    floor = fit(tiny, smh.Groups("g"), method).variance_params.median()
    res = fit(tiny, Floored("g"), method)
    assert res.variance_table().variance.min() == floor


def test_subclassing_leaves_a_class_as_it_was_written():
    assert {name for name in vars(Cubed) if not name.startswith("__")} == {"variance", "_abc_impl"}


def test_an_override_may_come_from_a_mixin(data):
    class Cube:
        variance = Cubed.variance

    class Mixed(Cube, smh.LogLinear):
        pass

    same_fit(fit(data, Mixed("x"), "reml"), fit(data, Cubed("x"), "reml"))


def test_a_jacobian_of_the_wrong_shape_is_refused(data):
    class Wrong(SumOfParts):
        def log_jacobian(self, params, z):
            return z.T

    with pytest.raises(smh.EstimationError, match=r"log_jacobian must return.*\(2, 150\)"):
        fit(data, Wrong("x"), "reml")

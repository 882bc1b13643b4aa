"""ML and REML under every structure, against one dense matrix."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm

import sm_hetero as smh
from tests.correlation import dense_twin as twin
from tests.support import close, same_fit

DATA = twin.trial()
STRUCTURES = [
    smh.AR1("id", "t"),
    smh.Exchangeable("id"),
    smh.Toeplitz("id", "t"),
    smh.Unstructured("id", "t"),
]


class LogSD(smh.VarianceFunction):
    def fit(self, z, resid):
        return np.linalg.lstsq(z, np.log(np.abs(resid)), rcond=None)[0]

    def variance(self, params, z):
        return np.exp(2 * z @ params)


# Each function's arguments, and its variances at some parameters, up to the scale.
FUNCTIONS = {
    "constant": ({}, lambda p, d: np.ones(len(d))),
    "known weights": ({"weights": "w"}, lambda p, d: 1 / d.w),
    "visits": ({"groups": "t"}, lambda p, d: p[d.t]),
    "arms, weighted": ({"groups": "arm", "weights": "w"}, lambda p, d: p[d.arm] / d.w),
    "power": ({"variance": smh.Power("x")}, lambda p, d: np.exp(p[0]) * d.x ** p[1]),
    "known power": ({"variance": smh.Power("x", exponent=1)}, lambda p, d: d.x),
    "linear sd": ({"variance": smh.LinearSD("x")}, lambda p, d: (p[0] + p[1] * d.x) ** 2),
    "no scale": ({"variance": LogSD("0 + x")}, lambda p, d: np.exp(2 * p[0] * d.x)),
    "user's": ({"variance": LogSD("arm")}, lambda p, d: np.exp(2 * (p[0] + p[1] * d.arm))),
}
WITHOUT_SCALE = {"constant", "known weights", "known power", "no scale"}


def dense_model(res, structure, name, restricted=True, data=DATA):
    """Return V as a function of all the free parameters, and their estimates."""
    own = np.empty(0) if name == "known power" else res.variance_params.to_numpy()
    scale = [res.ssr / (res.df_resid if restricted else res.nobs)] * (name in WITHOUT_SCALE)
    count = len(own) + len(scale)

    def v_of(theta):
        variances = FUNCTIONS[name][1](theta, data) * (theta[len(own)] if scale else 1)
        return twin.covariance(structure, theta[count:], variances, data)

    return v_of, np.r_[own, scale, res.correlation_params]


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("structure", STRUCTURES, ids=repr)
def test_the_fit_is_the_maximum_of_the_dense_likelihood(structure, name, method):
    res = smh.fgls("y ~ x + arm", DATA, correlation=structure, **FUNCTIONS[name][0]).fit(method)
    restricted, x, y = method == "reml", res.model.exog, res.model.endog
    v_of, theta = dense_model(res, structure, name, restricted)
    same_fit(res, sm.GLS(y, x, v_of(theta)).fit(), rtol=1e-8)
    close(
        res.llf_reml if restricted else res.llf, twin.log_likelihood(v_of(theta), x, y, restricted)
    )
    slopes = twin.derivatives(lambda t: twin.log_likelihood(v_of(t), x, y, restricted), theta)
    close(slopes, np.zeros(len(theta)), atol=1e-5)
    close(res.resid, y - x @ res.params, atol=1e-12)


@pytest.mark.parametrize("information", ["expected", "observed"])
@pytest.mark.parametrize("name", ["constant", "visits", "linear sd", "known power", "no scale"])
@pytest.mark.parametrize("structure", STRUCTURES, ids=repr)
def test_kenward_roger(structure, name, information):
    model = smh.fgls("y ~ x + arm", DATA, correlation=structure, **FUNCTIONS[name][0])
    res = model.fit(cov_type="kenward-roger", cov_kwds={"information": information})
    arrays = res.model.exog, res.model.endog
    cov, df = twin.kenward_roger(
        *dense_model(res, structure, name), *arrays, information == "observed"
    )
    close(res.cov_params(), cov, rtol=1e-5, atol=1e-7)
    close(res.anova()["df_denom"], df[1:], rtol=1e-4)
    assert np.isfinite(res.get_prediction(DATA[:3]).summary_frame()).all(axis=None)


@pytest.mark.parametrize("name", ["visits", "power", "linear sd", "no scale"])
def test_observed_information_of_independent_rows(name):
    model = smh.fgls("y ~ x + arm", DATA, **FUNCTIONS[name][0])
    res = model.fit("reml", cov_type="kenward-roger", cov_kwds={"information": "observed"})
    v_of, theta = dense_model(res, STRUCTURES[1], name)
    cov, df = twin.kenward_roger(lambda t: v_of(np.r_[t, 0]), theta, model.exog, model.endog, True)
    close(res.cov_params(), cov, rtol=1e-5, atol=1e-7)
    close(res.anova()["df_denom"], df[1:], rtol=1e-4)


@pytest.mark.parametrize("clusters", ["id", "site"])
@pytest.mark.parametrize("structure", STRUCTURES, ids=repr)
def test_cluster_covariances(structure, clusters):
    model = smh.fgls("y ~ x + arm", DATA, correlation=structure, variance=smh.Power("x"))
    res = model.fit(cov_type="CR2", cov_kwds={"groups": clusters})
    v_of, theta = dense_model(res, structure, "power")
    codes = DATA[clusters].to_numpy()
    close(res.cov_params(), twin.cr2(v_of(theta), model.exog, model.endog, codes), rtol=1e-7)
    plain = {"cov_type": "cluster", "cov_kwds": {"groups": codes}}
    same_fit(model.fit(**plain), sm.GLS(model.endog, model.exog, v_of(theta)).fit(**plain), 1e-8)


def absorbable():
    for structure in STRUCTURES:
        yield from ((structure, f) for f in (["t"], ["site"], ["site", "t"], ["arm", "t"]))
    yield from ((STRUCTURES[0], factors) for factors in (["id"], ["t", "id"]))


@pytest.mark.slow
@pytest.mark.parametrize(("structure", "factors"), list(absorbable()), ids=str)
def test_absorbed_effects_equal_their_dummies(structure, factors):
    data = twin.trial(1, visits=6, rho=0.3) if "id" in factors else DATA
    dummies = "y ~ x + " + " + ".join(f"C({name})" for name in factors)
    errors = {"correlation": structure, "groups": "arm", "weights": "w"}
    absorbed, written = (
        smh.fgls("y ~ x", data, absorb=factors, **errors),
        smh.fgls(dummies, data, **errors),
    )
    by_subject = {"cov_type": "CR2", "cov_kwds": {"groups": "id"}}
    for options in ({}, {"cov_type": "kenward-roger"}, by_subject, by_subject | {"method": "loo"}):
        ours, theirs = absorbed.fit(**options), written.fit(**options)
        close(ours.correlation_params, theirs.correlation_params, rtol=1e-6, atol=1e-7)
        close([ours.params["x"], ours.bse["x"]], [theirs.params["x"], theirs.bse["x"]], rtol=1e-6)
        close(ours.conf_int().loc["x"], theirs.conf_int().loc["x"], rtol=1e-6)
        close(ours.fittedvalues, theirs.fittedvalues, rtol=1e-6)
        close(ours.predict(data[:5]), theirs.predict(data[:5]), rtol=1e-6)
    ours, theirs = (m.fit().get_prediction(data[:5]).summary_frame() for m in (absorbed, written))
    close(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("method", ["reml", "loo"])
@pytest.mark.parametrize("structure", STRUCTURES, ids=repr)
def test_row_order_never_matters(structure, method):
    options = {"cov_type": "CR2", "cov_kwds": {"groups": "id"}}
    one, other = (
        smh.fgls("y ~ x + arm", data, groups="site", correlation=structure).fit(method, **options)
        for data in (DATA, DATA.sort_values("y"))
    )
    same_fit(one, other, rtol=1e-7)
    close(one.conf_int(), other.conf_int(), rtol=1e-7)


def test_a_variance_that_follows_the_mean_is_at_its_own_fixed_point():
    res = smh.fgls(
        "y ~ x + arm", DATA, variance=smh.Power("_fitted"), correlation=STRUCTURES[0]
    ).fit()
    held = res.refit(data=DATA.assign(mean=res.fittedvalues), variance=smh.Power("mean"))
    same_fit(res, held, rtol=1e-6)
    close(res.variance_params, held.variance_params, rtol=1e-5)


def test_a_bounded_function_is_at_its_maximum():
    data = twin.trial(3, subjects=60).eval("y = 5 + x + (y - 5 - x - arm) * (1 + x**3 / 9) ** 0.5")
    errors = {"variance": smh.ConstantPower("x", exponent=2), "correlation": STRUCTURES[0]}
    res = smh.fgls("y ~ x", data, **errors).fit()

    def height(t):
        v = twin.covariance(STRUCTURES[0], t[2:], (t[0] + t[1] * data.x**2) ** 2, data)
        return twin.log_likelihood(v, res.model.exog, res.model.endog, True)

    theta = np.r_[res.variance_params, res.correlation_params]
    close(twin.derivatives(height, theta, 1e-6), np.zeros(3), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("subjects", [20, 70])  # the second has too many variances to move each
def test_the_interval_allows_for_a_variance_for_each_subject(subjects):
    data = twin.trial(2, subjects, visits=6, keep=1).sort_index()
    res = smh.fgls("y ~ x", data, groups="id", correlation=STRUCTURES[0]).fit()
    x, y, ids = res.model.exog, res.model.endog, data.id.to_numpy()

    def gradient(theta):  # in the log variances and z, exactly but for the slope of V in z
        def v_of(z):
            return twin.covariance(STRUCTURES[0], np.tanh(z), np.exp(theta[ids]), data)

        v = v_of(theta[-1:])
        precision = np.linalg.inv(v)
        p = precision - precision @ x @ np.linalg.solve(x.T @ precision @ x, x.T @ precision)
        slope = (np.outer(p @ y, p @ y) - p) / 2
        of_z = (slope * twin.derivatives(v_of, theta[-1:])[0]).sum()
        return np.r_[np.bincount(ids, (slope * v).sum(axis=1)), of_z]

    theta = np.r_[np.log(res.variance_params), np.arctanh(res.correlation_params)]
    se = np.sqrt(np.linalg.inv(-twin.derivatives(gradient, theta, 1e-4)).diagonal())
    limits = theta[:, None] + 1.959963985 * np.outer(se, [-1, 1])
    close(res.correlation_conf_int().iloc[0], np.tanh(limits[-1]), rtol=1e-4)
    close(res.variance_conf_int(), np.exp(limits[:-1]), rtol=1e-4)


@pytest.mark.parametrize("structure", STRUCTURES, ids=repr)
def test_a_subject_s_covariance(structure):
    res = smh.fgls("y ~ x", DATA, correlation=structure, weights="w").fit()
    v_of, theta = dense_model(res, structure, "known weights")
    whole = pd.DataFrame(v_of(theta), DATA.index, DATA.index)
    rows = DATA[DATA.id == 3] if structure.time is None else DATA[DATA.id == 3].sort_values("t")
    found = res.error_covariance(3)
    close(found, whole.loc[rows.index, rows.index])
    assert found.index.tolist() == (rows.index if structure.time is None else rows.t).tolist()


def test_arrays_give_the_same_fit():
    res = smh.fgls("y ~ x", DATA, correlation=smh.AR1("id", "t"), groups="arm").fit()
    series = smh.AR1(DATA.id.to_numpy(), DATA.t.to_numpy())
    x = np.asarray(patsy.dmatrix("x", DATA))
    same_fit(
        res, smh.FGLS(DATA.y.to_numpy(), x, groups=DATA.arm.to_numpy(), correlation=series).fit()
    )


def test_the_variance_test_keeps_the_correlation():
    res = smh.fgls("y ~ x", DATA, correlation=STRUCTURES[0], groups="t").fit()
    constant = smh.fgls("y ~ x", DATA, correlation=STRUCTURES[0]).fit()
    close(res.variance_test().statistic, 2 * (res.llf_reml - constant.llf_reml), rtol=1e-7)

"""The bias-reduced cluster covariance, against clubSandwich and a dense twin."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sm_hetero as smh
from sm_hetero.linalg.clusters import inverse_root_rule
from tests.support import ROOT, close, printed

STORED = json.loads((ROOT / "tests/reference/panels.json").read_text())
PANEL = pd.DataFrame(STORED["panel"])
SLOPES = ["x1", "x2"]


def by(groups):
    return {"cov_type": "CR2", "cov_kwds": {"groups": groups}}


def degrees_of_freedom(res, names):
    return [res.t_test(name).df_denom for name in names]


def check_against_clubsandwich(model, case):
    res = model.fit(**by(case["cluster"]))
    close(res.bse[SLOPES], case["se"])
    close(np.ravel(degrees_of_freedom(res, SLOPES)), case["df"])
    joint = res.f_test("x1 = x2 = 0")
    close([joint.fvalue, joint.df_denom], [case["F"], case["df_denom"]])


def name_of(case):
    return f"{case['effects']}-{case['cluster']}-{case['weighted']}"


def weights_of(case):
    return PANEL.w if case["weighted"] else np.ones(len(PANEL))


@pytest.mark.parametrize("case", STORED["cr2"], ids=name_of)
def test_explicit_dummies_match_clubsandwich(case):
    formula = " + ".join(["y ~ x1 + x2", *(f"C({name})" for name in case["effects"].split())])
    check_against_clubsandwich(smh.wls(formula, PANEL, weights=weights_of(case)), case)


@pytest.mark.parametrize("case", [case for case in STORED["cr2"] if case["effects"]], ids=name_of)
def test_absorbed_effects_match_clubsandwich(case):
    model = smh.wls("y ~ x1 + x2", PANEL, weights=weights_of(case), absorb=case["effects"].split())
    check_against_clubsandwich(model, case)


@pytest.fixture(scope="module")
def grunfeld():
    return sm.datasets.grunfeld.load_pandas().data


@pytest.mark.parametrize(
    ("effects", "se", "df"),
    [("", "0.0167 0.1107", "2.35 2.89"), ("+ firm", "0.0206 0.0827", "1.81 1.80")],
)
def test_grunfeld_as_in_clubsandwich(grunfeld, effects, se, df):
    res = smh.ols(f"invest ~ value + capital {effects}", grunfeld).fit(**by("firm"))
    printed(res.bse[["value", "capital"]], se)
    printed(degrees_of_freedom(res, ["value", "capital"]), df)


def test_plain_clusters_overstate_the_evidence_on_grunfeld(grunfeld):
    model = smh.ols("invest ~ value + capital", grunfeld)
    plain = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    printed([plain.pvalues["capital"], model.fit(**by("firm")).pvalues["capital"]], "0.008 0.136")


def dense_cr2(x, y, weights, groups):
    """Return the errors and df from the definitions, with every n-by-n matrix formed."""
    root = np.sqrt(weights)
    pull = np.linalg.pinv(x * root[:, None])
    maker = np.eye(len(y)) - x * root[:, None] @ pull
    sums = []
    for rows in (groups == group for group in np.unique(groups)):
        values, vectors = np.linalg.eigh(maker[np.ix_(rows, rows)])
        kept = values > 1e-9
        # The singular values of a root of B are accurate where B's own eigenvalues are not.
        half = vectors[:, kept] * np.sqrt(values[kept]) / weights[rows, None]
        left, singular, _ = np.linalg.svd(half, full_matrices=False)
        adjustment = left / singular @ left.T / weights[rows]
        sums.append(pull[:, rows] @ adjustment @ maker[rows])
    sums = np.stack(sums, axis=1)
    omega = sums @ sums.transpose(0, 2, 1)
    df = np.trace(omega, axis1=1, axis2=2) ** 2 / (omega**2).sum(axis=(1, 2))
    return np.linalg.norm(sums @ (y * root), axis=1), df


@pytest.mark.parametrize("spread", [0, 1, 3])
def test_clusters_of_every_size_match_a_dense_twin(spread):
    rng = np.random.default_rng(spread)
    groups = rng.permutation(np.repeat(np.arange(9), [1, 1, 2, 3, 3, 7, 20, 20, 90]))
    x = sm.add_constant(rng.standard_normal((len(groups), 3)) ** 3)
    y, weights = rng.standard_normal(len(x)), np.exp(spread * rng.standard_normal(len(x)))
    res = smh.WLS(y, x, weights).fit(**by(groups))
    se, df = dense_cr2(x, y, weights, groups)
    close(res.bse, se, 1e-9)
    close(np.ravel(degrees_of_freedom(res, np.eye(4))), df, 1e-9)


def test_clusters_of_one_row_give_hc2_with_bell_mccaffrey_df():
    model = smh.wls("y ~ x1 + x2", PANEL, weights="w")
    res, same = model.fit(**by(np.arange(len(PANEL)))), model.fit(cov_type="HC2-BM")
    close(res.conf_int(), same.conf_int())
    close(res.f_pvalue, same.f_pvalue)


def test_no_matrix_of_a_clusters_size_squared():
    rng = np.random.default_rng(0)
    size = 10_000
    x, y = sm.add_constant(rng.standard_normal(3 * size)), rng.standard_normal(3 * size)
    model = smh.WLS(y, x, rng.uniform(1, 5, 3 * size))
    tracemalloc.start()
    res = model.fit(**by(np.arange(3 * size) // size))
    pvalues, peak = res.pvalues, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(pvalues).all() and peak < 8 * size**2 / 20


@pytest.mark.parametrize("least", [1, 0.5, 1e-3, 1e-12, 1e-24])
def test_the_quadrature_gives_the_inverse_root(least):
    values = np.geomspace(least, 1, 200)
    shifts, weights = inverse_root_rule(least)
    close((weights / (values[:, None] + shifts)).sum(axis=1), values**-0.5, 1e-11)


def test_cr2_survives_saving():
    res = smh.fgls("y ~ x1 + x2", PANEL, groups="industry").fit(**by("firm"))
    again = pickle.loads(pickle.dumps(res))
    close(again.conf_int(), res.conf_int())
    close(again.f_test("x1 = x2 = 0").pvalue, res.f_test("x1 = x2 = 0").pvalue)


def test_what_cr2_refuses():
    model = smh.ols("y ~ x1 + x2 + C(year)", PANEL)
    with pytest.raises(smh.HeteroError, match="clusters one way"):
        model.fit(**by(["firm", "year"]))
    with pytest.raises(smh.HeteroError, match="needs cov_kwds"):
        model.fit(cov_type="CR2")
    with pytest.warns(smh.HeteroWarning, match="cannot be made"):
        assert np.isnan(model.fit(**by("industry")).f_test(np.eye(9)[1:]).pvalue)

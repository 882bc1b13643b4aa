from fractions import Fraction

import numpy as np
import pytest
import statsmodels.api as sm

import sm_hetero as smh
from sm_hetero.linalg import qr
from sm_hetero.linalg.solve import solve
from tests.support import close


def exact_least_squares(x, y, weights):
    """Solve the normal equations in rational arithmetic."""
    rational = np.vectorize(Fraction, otypes=[object])
    x, y, weights = rational(x), rational(y), rational(weights)
    system = (x.T * weights) @ np.column_stack([x, y])
    for j in range(len(system)):
        system[j] /= system[j, j]
        for i in set(range(len(system))) - {j}:
            system[i] -= system[i, j] * system[j]
    resid = y - x @ system[:, -1]
    return system[:, -1].astype(float), float(weights @ resid**2)


@pytest.mark.parametrize("nobs", [7, 512, 513, 1700])
def test_r_factor_does_not_depend_on_the_blocks(nobs, monkeypatch):
    monkeypatch.setattr(qr, "BLOCK_CELLS", 1)
    rng = np.random.default_rng(nobs)
    x, y, weights = rng.normal(size=(nobs, 5)), rng.normal(size=nobs), rng.random(nobs)
    expected = np.linalg.qr(np.column_stack([x, y]) * np.sqrt(weights)[:, None], mode="r")
    close(np.abs(qr.r_factor(x, y, weights)), np.abs(expected), atol=1e-12)


def test_each_group_gets_its_own_factor(monkeypatch):
    monkeypatch.setattr(qr, "BLOCK_CELLS", 1)
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(4000, 4)), rng.random(4000)
    codes = rng.choice(3, 4000, p=[0.9, 0.099, 0.001])
    stacked = qr.group_r_factors(rows[:, :3], rows[:, 3], weights, codes, 3)
    for group, r in enumerate(np.split(stacked, 3)):
        members = (rows * np.sqrt(weights)[:, None])[codes == group]
        close(r.T @ r, members.T @ members)


@pytest.mark.parametrize("heavy_rows", [None, 1, 2, 5])
@pytest.mark.parametrize("nobs", [40, 700])
def test_weights_spanning_24_orders(heavy_rows, nobs, monkeypatch):
    monkeypatch.setattr(qr, "BLOCK_CELLS", 1)
    rng = np.random.default_rng(3)
    x = np.column_stack([rng.random(nobs) < 0.5, np.ones(nobs), rng.normal(size=(nobs, 2))])
    y = x @ [1, 2, 3, 4] + rng.normal(size=nobs)
    weights = 10 ** rng.uniform(-12, 12, nobs)
    if heavy_rows:
        weights = np.where(np.arange(nobs) >= nobs - heavy_rows, 1e12, 1e-12)
    res = smh.WLS(y, x, weights).fit()
    params, ssr = exact_least_squares(x, y, weights)
    close(res.params, params, 1e-11)
    close(res.ssr, ssr, 1e-9)


def test_an_ill_conditioned_polynomial_is_solved_to_full_precision():
    year = np.arange(1980.0, 2021)
    x, y = np.vander(year, 5), np.sin(year)
    close(smh.OLS(y, x).fit().params, exact_least_squares(x, y, np.ones(41))[0], 1e-13)


def test_a_well_conditioned_problem_is_not_refined():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 3)) * [1e-9, 1, 1e9]
    assert solve(x, rng.normal(size=50)).resid is None


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
def test_collinear_columns_give_the_minimum_norm_answer():
    rng = np.random.default_rng(1)
    a, b, y = rng.normal(size=(3, 30))
    x = np.column_stack([np.ones(30), a, 0 * a, 2 * a - 1, b, a - b])
    relations = "x2 = 0; x3 = -1 \\+ 2·x1; x5 = x1 - x4"
    with pytest.warns(smh.CollinearityWarning, match=relations):
        ours = smh.OLS(y, x).fit()
    theirs = sm.OLS(y, x).fit()
    close(ours.params, theirs.params, atol=1e-13)
    close(ours.cov_params(), theirs.cov_params(), atol=1e-13)
    assert (ours.df_model, ours.df_resid) == (theirs.df_model, theirs.df_resid)


def test_a_dummy_trap_is_found_in_many_rows():
    rng = np.random.default_rng(2)
    dummies = np.eye(3)[rng.integers(3, size=300_000)]
    with pytest.warns(smh.CollinearityWarning, match="x3 = 1 - x1 - x2"):
        smh.OLS(rng.normal(size=len(dummies)), sm.add_constant(dummies)).fit()

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sm_hetero as smh
from tests.support import EDU, close, flat


def dense_kenward_roger(x, variances, slopes, contrasts):
    """Kenward and Roger (1997), with n-by-n matrices; ``slopes`` are the diagonals of dV/dθ."""
    inverse = np.diag(1 / variances)
    phi = np.linalg.inv(x.T @ inverse @ x)
    projector = inverse - inverse @ x @ phi @ x.T @ inverse
    dv = [np.diag(slope) for slope in slopes]
    pairs = [(i, j) for i in range(len(dv)) for j in range(len(dv))]
    w = np.linalg.inv([[np.trace(projector @ a @ projector @ b) / 2 for a in dv] for b in dv])
    p = [-x.T @ inverse @ a @ inverse @ x for a in dv]
    q = {(i, j): x.T @ inverse @ dv[i] @ inverse @ dv[j] @ inverse @ x for i, j in pairs}
    adjusted = phi + 2 * phi @ sum(w[i, j] * (q[i, j] - p[i] @ phi @ p[j]) for i, j in pairs) @ phi

    rank = len(contrasts)
    theta = contrasts.T @ np.linalg.inv(contrasts @ phi @ contrasts.T) @ contrasts
    t = [theta @ phi @ piece @ phi for piece in p]
    a1 = sum(w[i, j] * np.trace(t[i]) * np.trace(t[j]) for i, j in pairs)
    a2 = sum(w[i, j] * np.trace(t[i] @ t[j]) for i, j in pairs)
    b = (a1 + 6 * a2) / (2 * rank)
    g = ((rank + 1) * a1 - (rank + 4) * a2) / ((rank + 2) * a2)
    c1, c2, c3 = (top / (3 * rank + 2 * (1 - g)) for top in (g, rank - g, rank + 2 - g))
    e = 1 / (1 - a2 / rank)
    v = 2 / rank * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
    m = 4 + (rank + 2) / (rank * v / (2 * e**2) - 1)
    return adjusted, m, m / (e * (m - 2))


@pytest.mark.parametrize("grouped", [True, False])
@pytest.mark.parametrize("rows", [[1], [2], [1, 2], [0, 1, 2]])
def test_equals_the_dense_formulas(sim, grouped, rows):
    sim = sim[:40]
    options = {"groups": "g"} if grouped else {"variance": "x1 + x3"}
    res = smh.fgls("y ~ x1 + x2", sim, weights="w", **options).fit(
        "reml", "kenward-roger", tol=1e-11
    )
    variances, contrasts = res.fitted_variance.to_numpy(), np.eye(3)[rows]
    z = pd.get_dummies(sim.g) if grouped else sm.add_constant(sim[["x1", "x3"]])
    cov, df, factor = dense_kenward_roger(
        res.model.exog, variances, z.T.to_numpy(float) * variances, contrasts
    )
    close(res.cov_params(), cov, 1e-8)
    effect = contrasts @ res.params
    wald = effect @ np.linalg.solve(contrasts @ cov @ contrasts.T, effect) / len(rows)
    test = res.f_test(contrasts)
    close([test.fvalue, test.df_denom], [factor * wald, df], 1e-8)
    if len(rows) == 1:
        close(res.pvalues.iloc[rows], stats.f.sf(wald, 1, df), 1e-6)


def test_two_groups_give_welchs_t(edu):
    edu["south"] = 1 * (edu.Region == 3)
    res = (
        smh.fgls("Y ~ south", edu, groups="south")
        .fit("reml")
        .get_robustcov_results("kenward-roger")
    )
    south = edu.Y[edu.south == 1]
    welch = stats.ttest_ind(south, edu.Y[edu.south == 0], equal_var=False)
    close([res.tvalues["south"], res.pvalues["south"]], [welch.statistic, welch.pvalue], 1e-7)
    close(res.conf_int().loc["south"], welch.confidence_interval(), 1e-7)
    test = res.t_test("Intercept, south")
    close(test.df_denom, [33, welch.df], 1e-7)
    close(test.conf_int(), res.conf_int())
    assert f"{welch.df:.1f}" in flat(res.summary())

    # In a model of group means, both intervals are those of the group alone.
    frame = res.get_prediction({"south": [1]}).summary_frame()
    alone = sm.OLS(south, np.ones(16)).fit().get_prediction([1]).summary_frame()
    close(frame, alone, 1e-7)


def test_one_group_gives_least_squares(edu):
    res = smh.fgls(EDU, edu.assign(all=1), groups="all").fit("reml", "kenward-roger")
    plain = res.ols_results
    close(
        [*res.pvalues, res.fvalue, res.f_pvalue],
        [*plain.pvalues, plain.fvalue, plain.f_pvalue],
        1e-6,
    )

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, R, close


def test_vif_equals_car(edu, sim):
    expected = list(R["vif"]["plain"].values())
    for formula in (EDU + " + C(Region)", EDU + " + C(Region, Sum)", EDU + " + C(Region) - 1"):
        table = smh.ols(formula, edu).fit().vif_table()
        close(table.vif.iloc[[1, 2, 3, 0]], expected)
        assert table.df.tolist() == [3, 1, 1, 1]
        assert table.coef.isna().tolist() == [True, False, False, False]
    table = smh.wls("y ~ x1 + x2 + x5 + g", sim, weights="w").fit().vif_table()
    close(table.vif[list(R["vif"]["weighted"])], list(R["vif"]["weighted"].values()))


def test_vif_is_centred_without_an_intercept(edu):
    expected = np.diag(np.linalg.inv(edu[["X1", "X2", "X3"]].corr()))
    close(smh.ols(EDU + " - 1", edu).fit().vif_table().vif, expected)


def test_the_vif_table_explains_the_standard_error(regional):
    table, weight = regional.vif_table(), regional.model.weights.mean()
    close(table.se, np.sqrt(regional.scale / weight * table.vif / 48) / table.sd)


def test_vif_of_aliased_terms(edu):
    with pytest.warns(smh.CollinearityWarning):
        res = smh.ols(EDU + " + I(2 * X1)", edu).fit()
    with pytest.warns(smh.HeteroWarning, match="infinite"):
        table = res.vif_table()
    assert np.isinf(table.vif).tolist() == [True, False, False, True]
    close(table.vif[["X2", "X3"]], smh.ols(EDU, edu).fit().vif_table().vif[["X2", "X3"]])


def test_condition_table(regional):
    scaled = regional.model.wexog / np.linalg.norm(regional.model.wexog, axis=0)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    shares = vectors**2 / values / np.diag(np.linalg.inv(scaled.T @ scaled))[:, None]
    table = regional.condition_table()
    close(table.eigenvalue, values[::-1], 1e-9)
    close(table.condition_index, np.sqrt(values[-1] / values[::-1]), 1e-9)
    close(table.iloc[:, 2:], shares.T[::-1], 1e-7)


def test_se_table(regional, by_hand):
    table = regional.se_table()
    assert table.columns.tolist() == ["coef", "nonrobust", "HC0", "HC1", "HC2", "HC3", "HC-FGLS"]
    close(table[["nonrobust", "HC1", "HC3"]].T, [by_hand.bse, by_hand.HC1_se, by_hand.HC3_se])


def test_compare_fits_with_different_terms(edu):
    table = smh.compare(smh.ols("Y ~ X2", edu).fit(), smf.ols(EDU, edu).fit())
    assert table.index.tolist() == ["Intercept", "X2", "X1", "X3", "nobs", "rsquared", "sigma"]
    assert table.loc["X1"].isna().tolist() == [True] * 3 + [False] * 3


def test_tables_of_the_data(edu, regional, no_ak):
    edu.loc[0, "X1"] = np.nan
    table = smh.describe(edu)
    assert table.index.tolist() == ["Y", "X1", "X2", "X3", "Region"]
    close(table.loc["X1", ["nobs", "missing", "sd"]], [49, 1, edu.X1.std()])
    close(smh.describe(edu.X1), table.loc[["X1"]])
    close(regional.correlations(), no_ak[["Y", "X1", "X2", "X3"]].corr())
    with pytest.warns(smh.HeteroWarning, match="'one', which never varies"):
        smh.correlations(edu.assign(one=1))


def test_residual_correlations_skip_missing_values(edu):
    edu.loc[:4, "X2"] = np.nan
    res = smh.ols("Y ~ X1", edu).fit()
    standardized = pd.Series(res.get_influence().resid_studentized_internal)
    table = res.residual_correlations(["X2", "np.log(X3)"])
    close(table.correlation, [standardized.corr(edu.X2), standardized.corr(np.log(edu.X3))])
    assert table.nobs.tolist() == [45, 50]


CALLS = [
    lambda res: smh.breusch_pagan(res, on="x3 + g").statistic,
    lambda res: smh.white(res).statistic,
    lambda res: smh.goldfeld_quandt(res, "x4").statistic,
    lambda res: smh.group_variance_test(res, "g").statistic,
    lambda res: smh.chow(res, "g").statistic,
    smh.influence_table,
    smh.vif_table,
    smh.condition_table,
    smh.residual_correlations,
    smh.fit_statistics,
    smh.se_table,
    lambda res: smh.cross_validate(res, rng=0).sspe,
]


@pytest.mark.parametrize("call", CALLS)
def test_statsmodels_results_follow_the_rows_that_were_kept(sim, call):
    expected = call(smh.wls("y ~ x1 + x2", sim.drop([3, 9, 20]), weights="w").fit())
    sim.loc[3, "y"], sim.loc[9, "w"], sim.loc[20, "x2"] = np.nan, np.nan, np.nan
    sim = sim.set_axis(np.arange(len(sim)) // 2)
    close(call(smf.wls("y ~ x1 + x2", sim, weights=sim.w).fit()), expected, 1e-9)
    close(call(smh.wls("y ~ x1 + x2", sim, weights="w").fit()), expected, 1e-9)


def test_statsmodels_array_results(sim):
    weights = sim.w.mask(sim.index == 5, 0).to_numpy()
    res = sm.WLS(sim.y.to_numpy(), sm.add_constant(sim[["x1", "x2"]].to_numpy()), weights).fit()
    ours = smh.wls("y ~ x1 + x2", sim.drop(5), weights="w").fit()
    close(smh.influence_table(res), ours.influence_table())
    close(smh.breusch_pagan(res, on="x2").pvalue, ours.breusch_pagan(on="x2").pvalue)
    close(smh.chow(res, sim.g.to_numpy()).pvalue, ours.chow("g").pvalue)
    with pytest.raises(smh.HeteroError, match="Expected the results"):
        smh.white(sm.GLM(sim.y, sim.x1).fit())


def test_each_method_is_its_function():
    shared = [name for name in smh.__all__ if hasattr(smh.WLSResults, name)]
    different = [n for n in shared if getattr(smh.WLSResults, n) is not getattr(smh, n)]
    assert len(shared) > 30 and sorted(different) == ["diagnose", "load", "refit"]


def test_weighted_residual_correlations_are_those_of_the_whitened_problem(sim):
    root = np.sqrt(sim.w)
    whitened = sm.OLS(sim.y * root, np.column_stack([root, sim.x1 * root])).fit()
    candidate = smf.wls("x2 ~ 1", sim, weights=sim.w).fit().wresid
    expected = np.corrcoef(candidate, whitened.get_influence().resid_studentized_internal)[0, 1]
    table = smh.wls("y ~ x1", sim, weights="w").fit().residual_correlations("x2")
    close(table.correlation, expected)


def test_a_column_is_in_the_model_only_if_a_term_reads_it(edu):
    res = smh.ols("Y ~ Q('X2 of X3')", edu.rename(columns={"X1": "X2 of X3"})).fit()
    assert res.residual_correlations().index.tolist() == ["X2", "X3", "Region"]
    assert res.describe().index.tolist() == ["Y", "X2 of X3"]


def test_the_transformed_variables_give_the_weighted_fit(regional, by_hand):
    frame = regional.transformed_variables()
    assert frame.columns.tolist() == ["Y", "Intercept", "X1", "X2", "X3"]
    assert frame.index.equals(by_hand.resid.index)
    close(frame, np.column_stack([by_hand.model.wendog, by_hand.model.wexog]))
    close(sm.OLS(frame.Y, frame.drop(columns="Y")).fit().bse, by_hand.bse)

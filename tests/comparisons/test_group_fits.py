"""The separate regressions, against statsmodels on each group's rows."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.comparisons.stored import layout, notes
from tests.support import close


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
@pytest.mark.parametrize("wls", [smh.wls, smf.wls], ids=["ours", "statsmodels"])
def test_each_group_is_fitted_alone(wls, cov_type):
    data = layout()
    data.loc[::9, "x"] = np.nan
    table = smh.group_fits(wls("y ~ c + x", data, weights=data.w).fit(cov_type=cov_type), "a")
    for level, rows in data.dropna().groupby("a"):
        alone = smf.wls("y ~ c + x", rows, weights=rows.w).fit(cov_type=cov_type)
        close(table[level].loc[alone.params.index].T, [alone.params, alone.bse, alone.tvalues])
        sigma = np.sqrt(alone.resid @ alone.resid / alone.df_resid)
        close(table.loc[["nobs", "sigma"], (level, "coef")], [len(rows), sigma])


def test_they_are_the_fits_behind_chows_test():
    res = smh.ols("y ~ x", layout()).fit()
    coef = res.group_fits(["a", "c"]).xs("coef", axis=1, level=-1)
    df = coef.loc["nobs"] - 2
    ssr = df @ coef.loc["sigma"] ** 2
    close(res.chow(["a", "c"]).statistic, (res.ssr - ssr) / 10 / (ssr / df.sum()))


def test_a_column_that_is_constant_in_a_group_is_left_out():
    data = layout()
    table = smh.ols("y ~ a + x", data).fit().group_fits("a")["a2"]
    close(table.coef[["Intercept", "x"]], smf.ols("y ~ x", data[data.a == "a2"]).fit().params)
    assert table.coef.filter(like="a[").isna().all() and "adds nothing" in notes(table)


def test_a_group_too_small_for_standard_errors_is_named():
    data = layout().assign(part=lambda d: np.where(d.index < 2, "few", "many"))
    with pytest.warns(smh.HeteroWarning, match="NaN for 'few'"):
        table = smh.ols("y ~ x", data).fit().group_fits("part")
    close(table["few", "coef"][:2], np.polyfit(data.x[:2], data.y[:2], 1)[::-1])


def test_a_covariance_that_is_not_carried_over_is_named():
    res = smh.ols("y ~ x", layout()).fit(cov_type="cluster", cov_kwds={"groups": "site"})
    with pytest.warns(smh.HeteroWarning, match="ignore cov_type='cluster'"):
        res.group_fits("a")

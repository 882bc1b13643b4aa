"""Sums of squares and partial eta squared beside the tests of terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sm_hetero as smh
from tests.comparisons.emmeans import EMMEANS
from tests.comparisons.stored import layout, notes
from tests.support import book, close, printed


@pytest.mark.parametrize("library", [smh, smf], ids=["ours", "statsmodels"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
@pytest.mark.parametrize("type", [1, 2, 3])
def test_sums_of_squares_equal_r_under_any_covariance(library, cov_type, type):
    data, expected = layout(), pd.DataFrame(EMMEANS["sums"][type - 1])
    res = library.wls("y ~ a * b + x", data, weights=data.w).fit(cov_type=cov_type)
    table = smh.anova(res, type, effect_sizes=True)
    close(table[["df", "sum_sq"]], expected, 1e-9)
    close(table["mean_sq"], expected.sum_sq / expected.df, 1e-9)
    close(table.iloc[:-1, :4], smh.anova(res, type))
    assert "weighted variation" in notes(table)
    assert ("two mean squares" in notes(table)) == (cov_type == "HC3")


def test_poisons_with_or_without_rows():
    res = smh.ols("np.log(time) ~ C(poison)*treat", book("r_poisons")).fit()
    for _ in range(2):
        table = res.anova(effect_sizes=True)
        printed(table["sum_sq"], "5.2375 3.5572 0.3957 1.9465")
        printed(table["partial_eta_sq"][:3], "0.7290 0.6463 0.1690")
        assert table["df"]["Residual"] == 36 and "weighted" not in notes(table)
        res.remove_data()


def test_estimated_weights():
    data = layout()
    res = smh.fgls("y ~ a + x", data, groups="a").fit("reml", cov_type="kenward-roger")
    *smaller, whole = (
        smf.wls(formula, data, weights=res.weights).fit().ssr
        for formula in ("y ~ x", "y ~ a", "y ~ a + x")
    )
    close(res.anova(effect_sizes=True)["partial_eta_sq"][:2], 1 - whole / np.array(smaller))


def test_the_one_way_test_and_welchs():
    def one_way(data):
        return smh.fgls("y ~ a", data, groups="a").fit("reml", cov_type="kenward-roger")

    two = layout().query("a != 'a2'")
    welch = stats.ttest_ind(*(rows for _, rows in two.groupby("a").y), equal_var=False)
    close(one_way(two).anova(), [[1, welch.df, welch.statistic**2, welch.pvalue]], 1e-7)
    # With more groups, Welch divides the same Wald statistic by a correction of his own.
    fvalue, df, _ = EMMEANS["welch"]
    wald = one_way(layout()).model.fit("reml").anova()["F"]
    close(wald / (1 + 2 * (3 - 2) / (3 * df)), fvalue, 1e-7)

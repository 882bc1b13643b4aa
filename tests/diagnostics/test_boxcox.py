"""The Box-Cox profile against R, and against a refit in statsmodels at each power."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sm_hetero as smh
from tests.support import EDU, R, close


def test_boxcox_equals_r(edu, sim):
    expected, res = R["boxcox"], smh.ols(EDU, edu).fit()
    found = res.boxcox(expected["power"])
    close(np.diff(found.profile.llf), np.diff(expected["loglik"]), 1e-8)
    close(found.power, expected["best"], 1e-5)
    close(found.profile.set_index("power").llf[1], res.llf)
    weighted = smh.wls("y ~ x1 + x2 + x3", sim, weights="w").fit()
    close(weighted.boxcox().power, expected["best_weighted"], 1e-5)
    for limit in found.interval:
        refit = smf.ols(EDU, edu.assign(Y=stats.boxcox(edu.Y, limit))).fit()
        llf = refit.llf + (limit - 1) * np.log(edu.Y).sum()
        close(2 * (found.llf - llf), stats.chi2.isf(0.05, 1), 1e-6)


def test_boxcox_limits(edu):
    for powers in (1, [0, "log"], [1, 1]):
        with pytest.raises(smh.HeteroError, match="two different, finite numbers"):
            smh.ols(EDU, edu).fit().boxcox(powers)
    with pytest.raises(smh.DataError, match="not positive in row 31"):
        smh.ols(EDU, edu.assign(Y=edu.Y - 208)).fit().boxcox()
    with pytest.warns(smh.HeteroWarning, match="end of the range"):
        assert smh.ols(EDU, edu).fit().boxcox([-2, -1, 0, 1]).interval[0] == -2


def refitted_llf(data, power):
    """The intercept takes up the 1 in y ** power - 1, so only powers near 0 need it."""
    z = stats.boxcox(data.y, power) if abs(power) < 0.01 else data.y ** float(power) / power
    refit = smf.wls("z ~ x", data.assign(z=z), weights=data.w).fit()
    return refit.llf + (power - 1) * np.log(data.y).sum()


@pytest.mark.parametrize(
    ("slope", "noise", "weight"),
    [
        (0.5, 0.2, "1 + x * x"),
        (1e-4, 1e-4, "3 + 0 * x"),
        (3, 1, "1 + x * x"),
        (5, 0.5, "1 / y**2"),
        (0.5, 1e-6, "1 + x * x"),
        (20, 3, "1 + x * x"),
    ],
    ids=["ordinary", "narrow", "wide", "extreme weights", "nearly exact", "too wide for a series"],
)
@pytest.mark.filterwarnings("ignore:The Box-Cox interval reaches")
def test_the_profile_is_the_likelihood_of_a_refit(slope, noise, weight):
    x, errors = np.random.default_rng(0).normal(size=(2, 1500))
    data = pd.DataFrame({"x": x, "y": np.exp(3 + slope * x + noise * errors)}).eval(f"w = {weight}")
    found = smh.wls("y ~ x", data, weights="w").fit().boxcox([-3, -1, -1e-9, 0, 0.3, 1, 2])
    expected = [refitted_llf(data, power) for power in found.profile.power]
    close(found.profile.llf, expected, 1e-10)
    close(found.llf, refitted_llf(data, found.power), 1e-10)


def test_aliased_columns_and_few_rows(edu):
    with pytest.warns(smh.CollinearityWarning):
        res = smh.ols("Y ~ X1 + I(2 * X1)", edu[:8]).fit()
    found = res.boxcox(np.arange(-20, 21))
    data = pd.DataFrame({"y": edu.Y, "x": edu.X1, "w": 1.0})[:8]
    close(found.profile.llf[::8], [refitted_llf(data, p) for p in found.profile.power[::8]])

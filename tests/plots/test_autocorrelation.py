"""The plot of autocorrelation, against pairs of rows found by a join."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.correlation.twins import DATA, MEAN, MODELS, twins
from tests.support import close


def pairs_at(lag, time):
    rows = DATA.assign(row=np.arange(len(DATA)), time=time)[["firm", "time", "row"]]
    joined = rows.merge(rows.assign(time=rows.time + lag), on=["firm", "time"])
    return joined.row_x.to_numpy(), joined.row_y.to_numpy()


def by_lag(resid, time=DATA.year, lags=range(1, 6)):
    pairs = (np.asarray(resid)[np.array(pairs_at(lag, time))] for lag in lags)
    return [a @ b / np.sqrt((a @ a) * (b @ b)) for a, b in pairs]


@pytest.mark.parametrize("name", MODELS)
def test_before_and_after_whitening(name):
    twin = twins(name)
    ax = twin.res.plot_autocorrelation("year").axes[0]
    close(ax.lines[0].get_xydata().T, [range(1, 6), by_lag(twin.white.resid)], 1e-7)
    close(ax.lines[1].get_ydata(), by_lag(twin.gls.resid / np.sqrt(twin.v.diagonal())), 1e-7)
    left = np.eye(len(DATA)) - twin.white.model.exog @ np.linalg.pinv(twin.white.model.exog)
    later, earlier = pairs_at(1, DATA.year)
    spreads = left[later, later].sum() * left[earlier, earlier].sum()
    centre, half = left[later, earlier].sum() / spreads**0.5, 1.96 / len(later) ** 0.5
    close(ax.patches[0].get_bbox().intervaly, [centre - half, centre + half], 1e-7)


def test_the_subject_and_the_time_are_the_defaults():
    twin = twins("AR1, weighted")
    ax = twin.res.plot_autocorrelation(lags=2).axes[0]
    close(ax.lines[0].get_ydata(), by_lag(twin.white.resid)[:2], 1e-7)
    assert (ax.get_title("left"), ax.get_xlabel()) == ("Autocorrelation within firm", "Lag (year)")


def test_independent_errors_and_the_unit_of_time():
    res = smf.wls(MEAN, DATA, weights=DATA.w).fit()
    ax = smh.plot_autocorrelation(res, "I(year / 10)", "firm", lags=99).axes[0]
    close(ax.lines[0].get_xydata().T, [np.arange(1, 6) / 10, by_lag(res.wresid)], 1e-7)
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "residuals",
        "95% if independent",
    ]


@pytest.mark.parametrize("order_by", [None, "x1"])
def test_without_regular_times_a_lag_is_a_row(order_by):
    res, rows = smh.ols(MEAN, DATA).fit(), DATA.groupby("firm")
    ax = res.plot_autocorrelation(order_by, "firm", 3).axes[0]
    places = rows.cumcount() if order_by is None else rows.x1.rank()
    close(ax.lines[0].get_ydata(), by_lag(res.resid, places, [1, 2, 3]))
    assert ax.get_xlabel() == "Lag (rows)"


def test_what_is_not_a_series():
    res = smh.ols(MEAN, DATA).fit()
    with pytest.warns(smh.HeteroWarning, match="tie in year.*groups="):
        res.plot_autocorrelation("year")
    with pytest.raises(smh.HeteroError, match="No series has two rows"):
        res.plot_autocorrelation(groups=["firm", "year"])
    with pytest.raises(smh.HeteroError, match="lags"):
        res.plot_autocorrelation(lags=0)

"""Time is what the column says."""

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from tests.correlation import dense_twin as twin
from tests.support import close, flat, same_fit

DATA = twin.trial(4, subjects=12, visits=12, rho=0.7)


def fit(time, data=DATA, method="reml", structure=smh.AR1):
    return smh.fgls("y ~ x", data.assign(when=time), correlation=structure("id", "when")).fit(
        method
    )


@pytest.mark.parametrize("unit", [1e-3, 0.1, 2, 7, 86_400])
@pytest.mark.parametrize("method", ["reml", "iterate"])
def test_the_unit_of_time_changes_only_rho(unit, method):
    usual, res = fit(DATA.t, method=method), fit(1990 + DATA.t * unit, method=method)
    same_fit(res, usual, rtol=1e-6)
    close(np.log(res.correlation_params) * unit, np.log(usual.correlation_params), rtol=1e-6)


@pytest.mark.parametrize("structure", [smh.AR1, smh.Toeplitz])
@pytest.mark.parametrize(
    "written",
    [
        lambda t: pd.Timestamp("2020-01-31") + pd.offsets.MonthEnd(t),
        lambda t: pd.Period("2020Q1") + t,
        lambda t: f"wave {t + 1}",
        lambda t: t / 10,
    ],
)
def test_dates_labels_and_decimals_keep_their_gaps(written, structure):
    data = DATA if structure is smh.AR1 else twin.trial(visits=5)
    same_fit(
        fit(data.t.map(written), data, "ml", structure), fit(data.t, data, "ml", structure), 1e-6
    )


def test_only_unstructured_visits_need_no_order():
    data = twin.trial()
    labels = data.t.map(dict(enumerate(["baseline", "week 2", "month 3", "end"])))
    same_fit(*(fit(time, data, "reml", smh.Unstructured) for time in (labels, data.t)), 1e-7)
    with pytest.raises(smh.DataError, match="does not show its order"):
        fit(labels, data)


def test_the_summary_gives_the_unit():
    months = DATA.t.map(lambda t: pd.Timestamp(2020, t + 1, 1))
    assert "The unit of when is one month" in flat(fit(months).summary())


def test_a_missing_response_leaves_a_gap():
    whole = twin.trial(4, subjects=12, visits=12, keep=1)
    holes = whole.assign(y=whole.y.where(whole.t != 5))
    res = fit(holes.t, holes)
    same_fit(res, fit(whole.t, whole[whole.t != 5]))
    close(res.error_covariance(0).loc[4, 6], res.scale * res.correlation_params["rho"] ** 2)


@pytest.mark.parametrize("seed", range(3))
def test_irregular_times(seed):
    rng = np.random.default_rng(seed)
    data = DATA.assign(t=rng.uniform(0, 12, len(DATA)))
    v = twin.covariance(smh.AR1(), [0.6], np.ones(len(data)), data)
    data["y"] = np.linalg.cholesky(v) @ rng.standard_normal(len(data))
    res = fit(data.t, data)

    def height(t):
        v = twin.covariance(smh.AR1(), t[:1], np.full(len(data), t[1]), data)
        return twin.log_likelihood(v, res.model.exog, res.model.endog, True)

    close(twin.derivatives(height, np.r_[res.correlation_params, res.scale]), [0, 0], atol=1e-4)


def test_rho_is_negative_only_if_the_gaps_are_whole():
    data = twin.trial(5, subjects=30, visits=8, rho=-0.6, keep=0.6)
    res = fit(data.t, data)

    def height(t):
        v = twin.covariance(smh.AR1(), t[:1], np.full(len(data), t[1]), data)
        return twin.log_likelihood(v, res.model.exog, res.model.endog, True)

    assert res.correlation_params["rho"] < -0.4
    close(twin.derivatives(height, np.r_[res.correlation_params, res.scale]), [0, 0], atol=1e-4)
    with pytest.warns(smh.HeteroWarning, match="runs to its bound of 0"):
        halves = fit(data.t / 2, data)
    same_fit(halves, smh.ols("y ~ x", data).fit())


def test_without_time_the_rows_are_in_order():
    data = twin.trial(6, keep=1).sort_values("t")
    same_fit(smh.fgls("y ~ x", data, correlation=smh.AR1("id")).fit(), fit(data.t, data))

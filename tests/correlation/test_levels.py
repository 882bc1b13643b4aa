"""Short runs of the study of dependent rows, and what the summary says where a level fails."""

import numpy as np
import pytest

import sm_hetero as smh
from sm_hetero.inference.correlation import independence_test
from tests.studies.dependent_designs import Panel, Placebo, Series
from tests.support import close, flat


@pytest.mark.parametrize("correlation", [smh.AR1("id", "t"), smh.Exchangeable("id")], ids=str)
@pytest.mark.parametrize("ratio", [1, 10])
def test_loo_allows_for_the_noisy_subjects_ruling_the_correlation(correlation, ratio):
    data = Panel(400, 10, 0, ratio=ratio).draw(np.random.default_rng(0))
    pooled = smh.fgls("y ~ x1 + x2", data, correlation=correlation).fit()
    res = smh.fgls("y ~ x1 + x2", data, groups="id", correlation=correlation).fit("loo")
    variances = np.geomspace(1, ratio, 400) ** 2
    effect = np.mean(variances**2) / np.mean(variances) ** 2
    widths = [np.ptp(fit.correlation_conf_int().to_numpy()) for fit in (res, pooled)]
    tests = [independence_test(fit._solved).statistic for fit in (pooled, res)]
    close([(widths[0] / widths[1]) ** 2, tests[0] / tests[1]], [effect] * 2, rtol=0.1)
    assert "independence, scaled" in flat(res.summary())
    assert "scaled" not in flat(pooled.summary())


@pytest.mark.parametrize("method", ["reml", "iterate"])
@pytest.mark.parametrize(("size", "noted"), [(50, True), (400, False)])
def test_a_short_series_is_noted(method, size, noted):
    data = Series(size).draw(np.random.default_rng(1))
    res = smh.fgls("y ~ x1", data, correlation=smh.AR1()).fit(method)
    assert ("too short to estimate rho" in flat(res.summary())) == noted


def test_loo_warns_of_a_subject_effect_that_ar1_leaves_and_each_remedy_ends_it():
    data = Panel(60, 15, 0.5, "normal").draw(np.random.default_rng(0))
    with pytest.warns(smh.HeteroWarning, match="each id still share a level"):
        res = smh.fgls("y ~ x1", data, groups="id", correlation=smh.AR1("id", "t")).fit("loo")
    assert "still share a level" in flat(res.summary())
    for remedy in ({"correlation": smh.Exchangeable("id")}, {"absorb": "id"}):
        assert "still share a level" not in flat(res.refit(**remedy).summary())


def test_states_that_drift_apart_are_not_told_to_absorb_what_they_have():
    data = Placebo("r_produc", "gsp").draw(np.random.default_rng(0))
    errors = {"groups": "id", "correlation": smh.AR1("id", "t")}
    with pytest.warns(smh.HeteroWarning, match="runs to its bound"):
        res = smh.fgls("y ~ x1", data, absorb=["id", "t"], **errors).fit("loo")
    assert "still share a level" not in flat(res.summary())

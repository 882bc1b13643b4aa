"""Prais-Winsten and leave-one-out weights: a correlation first, then a fit of whitened rows."""

import numpy as np
import pytest
import statsmodels.api as sm

import sm_hetero as smh
from tests.correlation import dense_twin as twin
from tests.support import close, flat, same_fit

DATA = twin.trial(7, subjects=20, visits=8).sort_values(["id", "t"])
BY_SUBJECT = {"cov_type": "CR2", "cov_kwds": {"groups": "id"}}
X = np.column_stack([np.ones(len(DATA)), DATA.x])


def whitened(structure, params):
    root = np.linalg.cholesky(twin.correlation_matrix(structure, params, DATA))
    return np.linalg.solve(root, DATA.y), np.linalg.solve(root, X)


def test_prais_winsten_pools_the_neighbours_of_a_panel():
    res = smh.fgls("y ~ x", DATA, correlation=smh.AR1("id", "t")).fit("twostep")
    rows = DATA.assign(e=sm.OLS(DATA.y, X).fit().resid)
    pairs = rows.merge(rows.assign(t=rows.t + 1), on=["id", "t"])
    rho = sm.OLS(pairs.e_x, pairs.e_y).fit().params
    close(res.correlation_params, rho)
    same_fit(res, sm.OLS(*whitened(smh.AR1(), rho)).fit())
    assert "Wald test against independence" in flat(res.summary())


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
def test_sandwiches_on_the_innovations(cov_type):
    shuffled = DATA.sample(frac=1, random_state=0)
    res = smh.fgls("y ~ x", shuffled, correlation=smh.AR1("id", "t")).fit("iterate", cov_type)
    same_fit(res, sm.OLS(*whitened(smh.AR1(), res.correlation_params)).fit(cov_type=cov_type))


@pytest.mark.parametrize("structure", [smh.AR1("id", "t"), smh.Toeplitz("id", "t")], ids=repr)
def test_loo_is_that_of_the_whitened_rows(structure):
    res = smh.fgls("y ~ x", DATA, groups="id", correlation=structure).fit("loo", **BY_SUBJECT)
    first = smh.fgls("y ~ x", DATA, correlation=structure).fit("reml")
    close(res.correlation_params, first.correlation_params)
    model = smh.FGLS(*whitened(structure, first.correlation_params), groups=DATA.id.to_numpy())
    with pytest.warns(smh.HeteroWarning, match="comes from a single cluster"):
        theirs = model.fit("loo", cov_type="CR2", cov_kwds={"groups": DATA.id.to_numpy()})
    same_fit(res, theirs, rtol=1e-8)
    close(res.conf_int(), theirs.conf_int(), rtol=1e-8)


def test_loo_weights_do_not_bias_the_mean_under_a_skewed_subject_effect():
    rng, estimates = np.random.default_rng(0), []
    data = twin.trial(subjects=200, visits=6, keep=1)
    sd = np.linspace(1, 4, 200)[data.id]
    for _ in range(25):
        y = sd * (rng.exponential(size=200)[data.id] - 1 + rng.standard_normal(len(data)))
        model = smh.fgls("y ~ x", data.assign(y=y), groups="id", correlation=smh.Exchangeable("id"))
        estimates.append(model.fit("loo").predict({"x": [2.5]}).item())
    # With the effect spread over every whitened row, the bias is about one standard deviation.
    assert abs(np.mean(estimates)) < 0.5 * np.std(estimates)


def test_exchangeable_loo_is_generalized_least_squares():
    res = smh.fgls("y ~ x", DATA, groups="id", correlation=smh.Exchangeable("id")).fit("loo")
    root = res.model.whiten(np.eye(len(DATA)))
    theirs = sm.GLS(DATA.y, X, np.linalg.inv(root.T @ root)).fit()
    same_fit(res, theirs, rtol=1e-8)
    close([res.llf, *res.resid], [theirs.llf, *theirs.resid], rtol=1e-8)


def test_partitions_warn_of_variances_within_clusters_too():
    frame = pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=2)
    with pytest.warns(smh.HeteroWarning, match="comes from a single cluster"):
        smh.fgls("y ~ x", frame, groups="id").fit(cov_type="cluster", cov_kwds={"groups": "id"})


@pytest.mark.parametrize("cov_type", ["cluster", "CR2"])
@pytest.mark.parametrize("method", ["twostep", "loo"])
def test_variances_within_clusters_need_a_correlation(method, cov_type):
    model = smh.fgls("y ~ x", DATA, groups="id")
    with pytest.warns(smh.HeteroWarning, match=r"correlation=AR1\(cluster, time\)"):
        res = model.fit(method, cov_type, {"groups": "site"})
    assert "no residual has a say" not in flat(res.summary())
    smh.fgls("y ~ x", DATA, groups="arm").fit(method, cov_type, {"groups": "id"})  # stays quiet

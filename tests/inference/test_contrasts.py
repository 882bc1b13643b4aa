"""Contrasts under a result's own covariance, against statsmodels' t_test and f_test."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.diagnostics.adapter import adapt
from tests.support import close

ROWS = np.array([[1.0, 0.5, 0, 4], [0, 1, -1, 0], [0, 0, 0, 1]])
CLUSTERS = np.arange(91) % 9
COVARIANCES = [
    {},
    {"cov_type": "HC3"},
    {"cov_type": "HC1", "use_t": True},
    {"cov_type": "cluster", "cov_kwds": {"groups": CLUSTERS}, "use_t": True},
]


@pytest.mark.parametrize("options", COVARIANCES)
@pytest.mark.parametrize("wls", [smh.wls, smf.wls])
def test_contrasts_are_statsmodels(sim, wls, options):
    estimates = adapt(wls("y ~ g + x1", sim, weights=sim.w).fit(**options)).estimates
    theirs = smf.wls("y ~ g + x1", sim, weights=sim.w).fit(**options)
    ours, expected = estimates.contrasts(ROWS), theirs.t_test(ROWS)
    close([ours.estimate, ours.se, ours.pvalue], [expected.effect, expected.sd, expected.pvalue])
    close(ours.estimate + ours.critical(0.1) * ours.se, expected.conf_int(0.1)[:, 1])
    joint, expected = estimates.joint_test(ROWS @ estimates.covariance.root), theirs.f_test(ROWS)
    close([joint.fvalue, joint.df], [expected.fvalue, expected.df_denom])


def test_a_contrast_that_the_data_do_not_determine_is_nan(sim):
    with pytest.warns(smh.CollinearityWarning):
        res = smh.ols("y ~ x1 + I(2 * x1)", sim).fit()
    found = adapt(res).estimates.contrasts(np.array([[0.0, 1, 0], [0, 1, 2]]))
    line = smf.ols("y ~ x1", sim).fit()
    assert found.estimable.tolist() == [False, True] and np.isnan(found.estimate[0])
    close([found.estimate[1], found.se[1]], [line.params.x1, line.bse.x1])


def test_more_restrictions_than_clusters_cannot_be_tested(sim):
    res = smf.ols("y ~ x1 + x2 + x3", sim).fit("pinv", "cluster", {"groups": CLUSTERS % 3})
    estimates = adapt(res).estimates
    with pytest.raises(smh.EstimationError):
        estimates.joint_test(estimates.covariance.root[1:])

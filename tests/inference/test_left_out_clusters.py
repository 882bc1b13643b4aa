"""Leaving out each cluster, against literal refits with the dummies written out."""

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.inference.bootstrap import _left_out_errors
from tests.support import close


@pytest.fixture(scope="module")
def panel():
    rng, nobs = np.random.default_rng(0), 150
    data = pd.DataFrame(rng.lognormal(size=(nobs, 4)), columns=["x", "z", "w", "y"])
    data = data.assign(firm=rng.integers(25, size=nobs), year=rng.integers(5, size=nobs))
    data.loc[data.firm < 3, "year"] = 1  # these firms go with their cluster
    return data.assign(town=rng.integers(40, size=nobs))


@pytest.mark.parametrize("absorb", [["firm"], ["firm", "year"]], ids=str)
@pytest.mark.parametrize("clusters", ["year", "town", "firm"])
def test_equals_literal_refits(panel, clusters, absorb):
    model = smh.wls("y ~ x + z", panel, weights="w", absorb=absorb)
    res = model.fit(cov_type="cluster-crv3", cov_kwds={"groups": clusters})
    root, codes = np.sqrt(panel.w.to_numpy()), pd.factorize(panel[clusters])[0]
    x = np.column_stack([model.exog, *(pd.get_dummies(panel[name]) for name in absorb)])
    x, y = x * root[:, None], panel.y.to_numpy() * root
    maker = np.eye(len(y)) - x @ np.linalg.pinv(x)
    shifts, errors = [], np.empty(len(y))
    for rows in (codes == code for code in np.unique(codes)):
        shifts.append(np.linalg.lstsq(x[~rows], y[~rows])[0][:2] - res.params.to_numpy())
        inverse = np.linalg.pinv(maker[np.ix_(rows, rows)], 1e-9)
        errors[rows] = inverse @ maker[rows] @ y if maker[rows].max() > 1e-9 else 0
    shifts = np.array(shifts)
    close(res.cov_params(), shifts.T @ shifts * (1 - 1 / len(shifts)), 1e-8)
    close(_left_out_errors(res._fit, codes), errors / root, 1e-7, 1e-9)

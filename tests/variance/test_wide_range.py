"""A variance that spans decades, whose likelihood has a second, lower summit."""

import numpy as np
import pytest
from scipy import optimize

import sm_hetero as smh
from tests.support import close
from tests.variance.test_two_components import SumOfParts

X = np.repeat([4.6, 23, 116, 580, 3000, 15000], 2)
Y = np.array([20.2, 10.4, 40, 52.6, 182.4, 196.4, 861.8, 837, 4174.8, 4063.2, 23455, 23580.3])


@pytest.mark.parametrize("kind", [smh.LinearVariance, SumOfParts])
def test_duplicate_standards_reach_the_higher_summit(kind):
    def loss(logs):
        sd = np.sqrt(np.exp(logs) @ [X**0, X**2])
        design = np.vander(X, 2) / sd[:, None]
        squares = np.linalg.lstsq(design, Y / sd, rcond=None)[1][0]
        return 2 * np.log(sd).sum() + np.linalg.slogdet(design.T @ design)[1] + squares

    best = optimize.minimize(loss, [3, -4], method="Nelder-Mead", options={"xatol": 1e-8})
    res = smh.fgls("y ~ x", {"x": X, "y": Y}, variance=kind("I(x**2)")).fit("reml")
    close(res.variance_params, np.exp(best.x), 1e-5)

"""
How the likelihood fits fare on simulated calibrations. From the project's root:

    python -m tests.studies.convergence [samples]

Each has 7 levels from 0 to 50 in triplicate, and the variance 0.01 + (0.08x)². Both x and y are
then put in random units, from 1e-6 to 1e6.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize

import sm_hetero as smh
from sm_hetero.linalg.system import System
from sm_hetero.linalg.weighted import MatrixRows
from sm_hetero.variance.likelihood import Likelihood
from sm_hetero.variance.model import model_of

LEVELS = np.repeat([0.0, 1, 2, 5, 10, 20, 50], 3)
SD = np.sqrt(0.01 + (0.08 * LEVELS) ** 2)


class TwoMethods(smh.VarianceFunction):
    def fit(self, z, resid):
        return np.linalg.lstsq(z, resid**2, rcond=None)[0]

    def variance(self, params, z):
        return z @ params


TWO_PARTS = smh.LinearVariance("I(x**2)")
FUNCTIONS = [TWO_PARTS, smh.LinearSD("x"), smh.ConstantPower("x"), TwoMethods("I(x**2)")]


def calibrations(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        x_unit, y_unit = 10 ** rng.uniform(-6, 6, 2)
        y = LEVELS + SD * rng.standard_normal(len(SD))
        yield {"x": LEVELS * x_unit, "y": y * y_unit}, x_unit, y_unit


def converges(data, function, method):
    try:
        cov_type = "kenward-roger" if method == "reml" else "nonrobust"
        res = smh.fgls("y ~ x", data, variance=function).fit(method, cov_type)
    except smh.EstimationError:
        return False
    return res.converged and np.isfinite(res.bse).all()


def scipy_reaches_the_top(data):
    """Give L-BFGS-B the same likelihood and exact gradient, and a start of the right size."""
    res = smh.fgls("y ~ x", data, variance=TWO_PARTS).fit("reml")
    z = np.column_stack([np.ones(len(SD)), data["x"] ** 2])
    rows = MatrixRows(System(res.model.exog, data["y"], None), data["y"])
    likelihood = Likelihood(model_of(TWO_PARTS), z, rows, True)
    units = res.ols_results.scale / z.mean(axis=0)

    def objective(params):
        here = likelihood.at(params[None] * units)
        return -here.value[0], -here.gradient[0] * units

    bounds = [(1e-12, None)] * 2
    found = optimize.minimize(objective, [0.5, 0.5], jac=True, method="L-BFGS-B", bounds=bounds)
    return found.fun < objective(res.variance_params.to_numpy() / units)[0] + 1e-3


def intervals_cover(data, x_unit, y_unit):
    res = smh.fgls("y ~ x", data, variance=TWO_PARTS).fit("reml")
    truth = np.array([0.01, 0.0064 / x_unit**2]) * y_unit**2
    limits, table = res.variance_conf_int(), res.variance_table()
    profile = (limits.lower < truth) & (truth < limits.upper)
    return [*profile, *((table.coef - truth).abs() < 1.96 * table.se)]


def main(count=500):
    warnings.simplefilter("ignore", smh.HeteroWarning)
    samples = list(calibrations(count))
    shares = {
        repr(function): {
            method: np.mean([converges(data, function, method) for data, *_ in samples])
            for method in ("ml", "reml")
        }
        for function in FUNCTIONS
    }
    print(f"Converged, % of {count}:\n{100 * pd.DataFrame(shares).T}")
    reached = np.mean([scipy_reaches_the_top(data) for data, *_ in samples])
    print(f"scipy's L-BFGS-B ends within 0.001 of the REML maximum of {TWO_PARTS}: {reached:.1%}")
    covered = 100 * np.mean([intervals_cover(*sample) for sample in samples], axis=0)
    table = pd.DataFrame(covered.reshape(2, 2), ["profile", "Wald"], ["constant", "slope"])
    print(f"Coverage of 95% intervals for its parameters:\n{table.round(1)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

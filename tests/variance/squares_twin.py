"""Awkward rows, and each form of variance fitted to squared residuals by scipy alone."""

import numpy as np
import pandas as pd
from scipy import optimize

import sm_hetero as smh


def _rows():
    rng = np.random.default_rng(11)
    g = rng.permutation(np.repeat(list("abcde"), [4, 7, 12, 16, 21]))
    x1 = (
        rng.uniform(0.5, 2, 60)
        * pd.Series(g).map({"a": 1, "b": 6, "c": 2, "d": 4, "e": 0.7}).to_numpy()
    )
    x2, w = rng.standard_normal(60), rng.uniform(0.5, 2, 60)
    y = 5 + x1 + x2 + (0.5 + 0.3 * x1) * rng.standard_t(5, 60)
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "w": w, "g": g}, rng.permutation(60) + 100)


ROWS = _rows()
X1 = ROWS.x1.to_numpy()
X = np.column_stack([np.ones(len(ROWS)), X1, ROWS.x2])


class Relative(smh.VarianceFunction):
    """A user's function with two methods, which gives the variances only up to a factor."""

    def fit(self, z, resid):
        return np.polyfit(z[:, 1], np.log(resid**2), 1)[:1]

    def variance(self, params, z):
        return np.exp(params[0] * z[:, 1])


# Our function, the same variances written out, and where scipy starts.
FORMS = {
    "groups": (
        smh.Groups("g"),
        lambda a: np.exp(a)[pd.factorize(ROWS.g)[0]],
        [0.0] * 5,
    ),
    "log-linear": (smh.LogLinear(), lambda a: np.exp(X @ a), [0.0, 0, 0]),
    "power": (smh.Power("x1"), lambda a: np.exp(a[0]) * X1 ** a[1], [0.0, 1]),
    "linear sd": (smh.LinearSD("x1"), lambda a: (a[0] + a[1] * X1) ** 2, [1.0, 0.3]),
    "two components": (smh.LinearVariance("I(x1**2)"), lambda a: a[0] + a[1] * X1**2, [1.0, 0.3]),
    "constant and power": (
        smh.ConstantPower("x1", exponent=1.5),
        lambda a: (a[0] + a[1] * X1**1.5) ** 2,
        [1.0, 0.1],
    ),
    "no scale": (Relative("x1"), lambda a: np.exp(a[0] + a[1] * X1), [0.0, 0]),
}


def model_of(name, weighted=False, data=ROWS):
    return smh.fgls("y ~ x1 + x2", data, variance=FORMS[name][0], weights="w" if weighted else None)


def hat_diagonal(matrix, weights):
    white = matrix * np.sqrt(weights)[:, None]
    return np.diag(white @ np.linalg.pinv(white))


def weighted_fit(weights):
    """Return the residuals and the leverages."""
    y = ROWS.y.to_numpy()
    params = np.linalg.solve(X.T * weights @ X, X.T * weights @ y)
    return y - X @ params, hat_diagonal(X, weights)


def fit_form(form, e, h):
    """Return the variances that maximize the gamma likelihood, and the Jacobian of their logs."""
    _, variance, start = form

    def jacobian(a):
        steps = 1e-30j * np.eye(len(a))  # a complex step differentiates without rounding
        return np.column_stack([np.log(variance(a + step)).imag * 1e30 for step in steps])

    def deviance(a):
        v = variance(a)
        return np.sum((1 - h) * np.log(v) + e**2 / v) if v.min() > 0 else np.inf

    rough = optimize.minimize(deviance, start, method="Nelder-Mead").x
    best = optimize.root(lambda a: (e**2 / variance(a) - (1 - h)) @ jacobian(a), rough, tol=1e-12).x
    return variance(best), jacobian(best)

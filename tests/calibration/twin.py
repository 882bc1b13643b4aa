"""Simulated standards, and a slow twin of the calibration that works from get_prediction."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

import sm_hetero as smh

TWO_COMPONENT = smh.LinearVariance("I(x**2)")


def standards(blank=False):
    """Unequal replicates over three decades, in shuffled rows, with a gap."""
    rng = np.random.default_rng(13)
    x = np.repeat([0.0 if blank else 0.5, 2, 8, 30, 120, 500], [5, 3, 4, 2, 4, 3])
    y = 4 + 3 * x - 0.001 * x**2 + rng.normal(size=len(x)) * np.hypot(0.8, 0.12 * x)
    data = pd.DataFrame({"x": x, "y": y, "w": 1 / (25 + x**2)}).sample(frac=1, random_state=1)
    return pd.concat([data, pd.DataFrame({"x": [8.0], "y": np.nan, "w": 1.0}, [99])])


def by_reml(data, variance=TWO_COMPONENT, formula="y ~ x + I(x**2)"):
    return smh.fgls(formula, data, variance=variance).fit("reml", cov_type="kenward-roger")


def edges(res, x, alpha=0.05, weights=None):
    """The prediction interval at one x; ``weights`` is a function of x, for statsmodels' WLS."""
    options = {} if weights is None else {"weights": np.array([weights(x)])}
    return res.get_prediction(pd.DataFrame({"x": [x]}), **options).conf_int(True, alpha)[0]


def root(function, near, width):
    return optimize.brentq(function, near - width, near + width, xtol=1e-13, rtol=1e-13)


def classical(x, y, w, reading, weight, alpha=0.05):
    """The textbook's closed forms for a weighted line: estimate, se, and Fieller's limits."""
    x_mean, y_mean = np.average(x, weights=w), np.average(y, weights=w)
    sxx = w @ (x - x_mean) ** 2
    slope = w @ ((x - x_mean) * y) / sxx
    mse = w @ (y - y_mean - slope * (x - x_mean)) ** 2 / (len(x) - 2)
    t, shift = stats.t.isf(alpha / 2, len(x) - 2), (reading - y_mean) / slope
    fixed, g = 1 / weight + 1 / w.sum(), t**2 * mse / (slope**2 * sxx)
    half = t * np.sqrt(mse * (shift**2 / sxx + (1 - g) * fixed)) / abs(slope)
    se = np.sqrt(mse * (fixed + shift**2 / sxx)) / abs(slope)
    return [x_mean + shift, se, *(x_mean + (shift + np.array([-half, half])) / (1 - g))]

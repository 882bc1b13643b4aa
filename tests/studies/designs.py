"""The designs of the coverage study. The regressors are fixed, and every coefficient is 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import sm_hetero as smh

ERRORS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "skewed": lambda rng, n: rng.standard_exponential(n) - 1,
}
ERROR_CDFS = {
    "normal": special.ndtr,
    "t": lambda error: special.stdtr(3, error * np.sqrt(3)),
    "skewed": lambda error: 1 - np.exp(-np.maximum(error + 1, 0)),
}


@dataclass
class Design:
    name: str
    data: pd.DataFrame  # the regressors x1.., the groups g, and the true sd
    variance: Callable[[pd.DataFrame], smh.VarianceFunction]
    errors: str = "normal"
    right_model: bool = True  # whether the variance function can express the true sd

    def __post_init__(self):
        self.x = np.column_stack([np.ones(len(self.data)), self.data.filter(regex="^x")])
        self.mean, self.sd = self.x.sum(axis=1), self.data.sd.to_numpy()
        self.groups = self.data.groupby("g").ngroup().to_numpy()
        self.function = self.variance(self.data)

    def draw(self, rng):
        return self.mean + self.sd * ERRORS[self.errors](rng, len(self.sd))

    def fit(self, y, method):
        """Fit from arrays, since reading a formula would take most of the time."""
        if method == "ols":
            return smh.OLS(y, self.x).fit()
        return smh.FGLS(y, self.x, variance=self.function).fit(method)

    def chance_within(self, limits):
        """Return each group's mean chance that a new observation falls within its row's limits."""
        lower, upper = ERROR_CDFS[self.errors]((limits.T - self.mean) / self.sd)
        return np.bincount(self.groups, upper - lower) / np.bincount(self.groups)


def grouped(groups, size, ratio=4, slopes=2, skewed=False):
    """The sd rises by ``ratio`` from the first group to the last."""
    x = np.random.default_rng([groups, size]).standard_normal((groups * size, slopes))
    g = np.repeat(np.arange(groups), size)
    columns = [f"x{j + 1}" for j in range(slopes)]
    data = pd.DataFrame(np.exp(x) if skewed else x, columns=columns)
    return data.assign(g=g, sd=np.geomspace(1, ratio, groups)[g])


def continuous(nobs, sd, skewed=False):
    """The groups, which serve only to report prediction, are the thirds of x1."""
    rng = np.random.default_rng(nobs)
    x1 = np.exp(rng.standard_normal(nobs)) if skewed else rng.uniform(1, 4, nobs)
    data = pd.DataFrame({"x1": x1, "x2": rng.uniform(1, 4, nobs)})
    return data.assign(g=pd.qcut(x1, 3, labels=False), sd=sd)


def sized(sizes, ratio=4):
    """Groups of the given sizes, whose sd rises by ``ratio`` from the first to the last."""
    g = np.repeat(np.arange(len(sizes)), sizes)
    x1, x2 = np.random.default_rng(sizes).standard_normal((2, len(g)))
    return pd.DataFrame({"x1": x1, "x2": x2, "g": g, "sd": np.geomspace(1, ratio, len(sizes))[g]})


def group_level_regressor(groups, size):
    """x1 is constant within each group, as a treatment given to whole groups is."""
    data = grouped(groups, size)
    return data.assign(x1=np.random.default_rng(groups).standard_normal(groups)[data.g])


def one_way(sizes):
    """The regressors are the groups' own dummies."""
    data = sized(sizes)[["g", "sd"]]
    return data.assign(**{f"x{j}": (data.g == j).astype(float) for j in range(1, len(sizes))})


def ten_covariates(nobs, sd):
    x = np.random.default_rng([nobs, 10]).standard_normal((nobs, 10))
    data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(10)])
    return data.assign(g=pd.qcut(data.x1, 3, labels=False), sd=sd)


def calibration():
    """Seven standards in triplicate, the first of them a blank."""
    g = np.repeat(np.arange(7), 3)
    x1 = np.array([0, 0.5, 1, 2, 5, 10, 20])[g]
    return pd.DataFrame({"x1": x1, "g": g, "sd": np.sqrt(0.01 + (0.08 * x1) ** 2)})


def education():
    edu = smh.datasets.education().query("State != 'AK'")
    sd = edu.Region.map({1: 1632.50, 2: 2658.52, 3: 266.06, 4: 1036.83}) ** 0.5
    return pd.DataFrame({"x1": edu.X1, "x2": edu.X2, "x3": edu.X3, "g": edu.Region, "sd": sd})


def by_group(data):
    return smh.Groups(data.g.to_numpy())


def power(data):
    return smh.Power(data.x1.to_numpy())


def log_linear(data):
    return smh.LogLinear()


def two_components(data):
    return smh.LinearVariance(data.x1.to_numpy() ** 2)


DESIGNS = [
    Design("education, 4 regions", education(), by_group),
    Design("3 groups of 10", grouped(3, 10), by_group),
    Design("8 groups of 6", grouped(8, 6), by_group),
    Design("40 groups of 5", grouped(40, 5), by_group),
    Design("10 groups of 100", grouped(10, 100), by_group),
    Design("equal variances, 8 groups of 6", grouped(8, 6, ratio=1), by_group),
    Design("equal variances, log-linear", continuous(50, 1.0), log_linear),
    Design(
        "wrong: groups, sd by x1",
        grouped(5, 12).assign(sd=lambda d: 0.3 + d.x1.abs()),
        by_group,
        right_model=False,
    ),
    Design(
        "wrong: log-linear, U-shaped sd",
        continuous(100, lambda d: 0.3 + (d.x1 - 2.5) ** 2),
        log_linear,
        right_model=False,
    ),
    Design("heavy tails (t3), 4 groups of 15", grouped(4, 15), by_group, "t"),
    Design("skew (exponential), 4 groups of 15", grouped(4, 15), by_group, "skewed"),
    Design("skew (exponential), power", continuous(100, lambda d: d.x1), power, "skewed"),
    Design("high leverage, 4 groups of 10", grouped(4, 10, skewed=True), by_group),
    Design("high leverage, power", continuous(60, lambda d: d.x1, skewed=True), power),
    Design("power, few rows", continuous(30, lambda d: d.x1**1.5), power),
    Design("log-linear", continuous(200, lambda d: np.exp(0.6 * d.x1 - 0.3 * d.x2)), log_linear),
    Design("log-linear, many rows", continuous(1000, lambda d: np.exp(0.6 * d.x1)), log_linear),
    Design("skew (exponential), 40 groups of 5", grouped(40, 5), by_group, "skewed"),
    Design("skew (exponential), 50 groups of 10", grouped(50, 10), by_group, "skewed"),
    Design("x1 constant within 12 groups of 5", group_level_regressor(12, 5), by_group),
    Design("one-way, groups of 20, 12, 8 and 5", one_way([20, 12, 8, 5]), by_group),
    Design(
        "ten variance covariates",
        ten_covariates(100, lambda d: np.exp(0.4 * d.x1 - 0.3 * d.x2)),
        log_linear,
    ),
    Design("equal variances, ten covariates", ten_covariates(100, 1.0), log_linear),
    Design("sd ratio of 50, 5 groups of 8", grouped(5, 8, ratio=50), by_group),
    Design("groups of 3 to 25 rows", sized([12, 3, 25, 5, 18, 4, 8, 3]), by_group),
    Design("two-component calibration", calibration(), two_components),
]

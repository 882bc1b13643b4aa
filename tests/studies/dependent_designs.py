"""The designs whose rows depend on one another. Each draws a frame with a response ``y``."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tests.studies.designs import ERRORS
from tests.support import book


def fading(count, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def correlated(rng, subjects, matrix):
    """Return normal errors with a line for each subject."""
    return rng.standard_normal((subjects, len(matrix))) @ np.linalg.cholesky(matrix).T


@dataclass
class Placebo:
    """A real panel, in which half of the states get a law that does nothing, from a random year."""

    source: str
    response: str

    formula, absorb, truth = "y ~ x1", ("id", "t"), 0

    @cached_property
    def data(self):
        data = book(self.source)
        states, years = pd.factorize(data.state)[0], data.year - data.year.min()
        return pd.DataFrame({"id": states, "t": years, "y": np.log(data[self.response])})

    def draw(self, rng):
        states, years = self.data.id.max() + 1, self.data.t.max() + 1
        start = rng.integers(years // 4, years - years // 4)
        treated = rng.permutation(states) < states // 2
        return self.data.assign(x1=1.0 * (treated[self.data.id] & (self.data.t >= start)))


@dataclass
class Panel:
    """x1 is persistent within a cluster and x2 is constant there. Every coefficient is 1."""

    clusters: int
    size: int
    rho: float
    effect: str | None = None  # the law of an effect that a cluster shares; else AR(1) errors
    ratio: float = 4  # of the last cluster's sd to the first's
    absorb: tuple = ()

    truth = 1

    @property
    def formula(self):
        return "y ~ x1" if self.absorb else "y ~ x1 + x2"

    @cached_property
    def data(self):
        rng = np.random.default_rng([self.clusters, self.size])
        cluster, t = np.divmod(np.arange(self.clusters * self.size), self.size)
        x1 = correlated(rng, self.clusters, fading(self.size, 0.8)).ravel()
        x2 = rng.standard_normal(self.clusters)[cluster]
        return pd.DataFrame({"id": cluster, "t": t, "x1": x1, "x2": x2})

    def independent(self):
        return replace(self, rho=0)

    def draw(self, rng):
        if self.effect:
            shared = np.sqrt(self.rho) * ERRORS[self.effect](rng, self.clusters)[:, None]
            errors = shared + np.sqrt(1 - self.rho) * correlated(
                rng, self.clusters, np.eye(self.size)
            )
        else:
            errors = correlated(rng, self.clusters, fading(self.size, self.rho))
        errors *= np.geomspace(1, self.ratio, self.clusters)[:, None]
        return self.data.assign(y=1 + self.data.x1 + self.data.x2 + errors.ravel())


@dataclass
class Trial:
    """
    Two arms of 30 at five visits, over which the sd doubles. Every coefficient is 1.

    The lower a subject's last response, the likelier it is to be the last. About 30% leave.
    """

    strength: float = 1  # of the correlations: 0 makes the errors independent

    formula, absorb, truth = "y ~ 0 + C(t) + C(t):x1", (), 1

    @property
    def matrix(self):
        """An effect of the subject, and a part that fades with the weeks between visits."""
        weeks = np.array([1, 2, 4, 8, 12])
        full = 0.4 + 0.6 * 0.7 ** np.abs(np.subtract.outer(weeks, weeks))
        return self.strength * full + (1 - self.strength) * np.eye(5)

    @property
    def rho(self):
        return self.matrix[np.triu_indices(5, 1)]

    def independent(self):
        return replace(self, strength=0)

    def draw(self, rng):
        subject, t = np.divmod(np.arange(300), 5)
        arm = 1.0 * (subject % 2)
        y = 1 + arm + (correlated(rng, 60, self.matrix) * np.geomspace(1, 2, 5)).ravel()
        leaves = (rng.logistic(size=300) > 1.42 + y).reshape(60, 5)
        stays = leaves.cumsum(axis=1) == leaves
        return pd.DataFrame({"id": subject, "t": t, "x1": arm, "y": y})[stays.ravel()]


@dataclass
class Series:
    """x1 is as persistent as the errors, and x2 is a trend, along which their sd doubles."""

    size: int
    rho: float = 0.8

    formula, absorb, truth = "y ~ x1 + x2", (), 1

    @cached_property
    def data(self):
        x1 = correlated(np.random.default_rng(self.size), 1, fading(self.size, 0.8))[0]
        return pd.DataFrame({"x1": x1, "x2": np.linspace(-1, 1, self.size)})

    def independent(self):
        return replace(self, rho=0)

    def draw(self, rng):
        errors = correlated(rng, 1, fading(self.size, self.rho))[0] * np.geomspace(1, 2, self.size)
        return self.data.assign(y=1 + self.data.x1 + self.data.x2 + errors)

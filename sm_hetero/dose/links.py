"""The two links, each as the symmetric distribution whose CDF turns a score into a probability."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from sm_hetero.linalg.qr import Array


@dataclass(frozen=True)
class Link:
    """A distribution, in the logs that keep its far tails accurate."""

    quantile: Callable[[Array], Array]
    log_cdf: Callable[[Array], Array]
    log_density: Callable[[Array], Array]
    log_density_slope: Callable[[Array], Array]

    def cdf(self, scores: Array) -> Array:
        """Return the probabilities of some scores."""
        return np.exp(self.log_cdf(scores))

    def density(self, scores: Array) -> Array:
        """Return the slope of the probability in the score."""
        return np.exp(self.log_density(scores))


LINKS = {
    "logit": Link(
        quantile=special.logit,
        log_cdf=special.log_expit,
        log_density=lambda score: special.log_expit(score) + special.log_expit(-score),
        log_density_slope=lambda score: -np.tanh(score / 2),
    ),
    "probit": Link(
        quantile=special.ndtri,
        log_cdf=special.log_ndtr,
        log_density=lambda score: -(score**2 + np.log(2 * np.pi)) / 2,
        log_density_slope=np.negative,
    ),
}

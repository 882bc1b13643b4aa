"""The distribution of a fit's standardized residuals, for predictions that assume no other."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sm_hetero.errors import EstimationError
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE
from sm_hetero.variance.jacobian import Jacobian

_MAX_BINS = 800
PLAIN_SKEW, CLEAR_SKEW = 0.55, 2.5  # of the clipped residuals; the second in standard errors


@dataclass(frozen=True, eq=False)
class ResidualDistribution:
    """
    Sorted residuals in bins, which outlive the rows that they came from.

    The bins are even in the logit of the rank, so they pool the middle and keep the tails whole.
    """

    sizes: Array
    values: Array  # the mean of each bin
    independent: int  # how many rows, or subjects, lie behind them

    @classmethod
    def of(cls, residuals: Array, independent: int) -> ResidualDistribution:
        """Sort and pool some residuals."""
        count = len(residuals)
        logits = np.linspace(-1, 1, min(3 * count // 2, _MAX_BINS - 1)) * np.log(count)
        edges = np.unique([0, *np.rint(count * expit(logits)).astype(int), count])
        sizes = np.diff(edges)
        return cls(sizes, np.add.reduceat(np.sort(residuals), edges[:-1]) / sizes, independent)

    @property
    def count(self) -> int:
        """How many residuals there were."""
        return int(self.sizes.sum())

    @property
    def shares(self) -> Array:
        """The share of all the residuals in each bin."""
        return self.sizes / self.count

    def limits(self, alpha: float) -> Array:
        """Return the points that one more falls below, and above, each with the chance alpha/2."""
        if self.count < (needed := math.ceil(round(2 / alpha, 6)) - 1):
            raise EstimationError(
                f"Empirical {100 * (1 - alpha):g}% limits need at least {needed:,} rows with a "
                f"residual, and the fit has {self.count:,}. Use a larger alpha, or errors='normal'."
            )
        return self._ends(alpha / 2)

    def _ends(self, tail: float) -> Array:
        ranks = np.cumsum(self.sizes) - (self.sizes - 1) / 2
        return np.interp((self.count + 1) * np.array([tail, 1 - tail]), ranks, self.values)

    def skew_note(self) -> str:
        """Say that these are too skewed for normal limits; empty unless that is plain."""
        # Clipping keeps one wild row from deciding, either way.
        shares, z = self.shares, np.clip(self.values, *self._ends(0.025))
        z = z - shares @ z
        z = z / (np.sqrt(shares @ z**2) or 1)
        skew = shares @ z**3
        se = np.sqrt(max(shares @ (z**3 - 3 * z - skew) ** 2, 6) / self.independent)  # 6 if normal
        if not abs(skew) > max(PLAIN_SKEW, CLEAR_SKEW * se):
            return ""
        return (
            f"The residuals are plainly skewed to the {'right' if skew > 0 else 'left'}, so the "
            "normal limits of a new observation are missed more often on one side than on the "
            "other. get_prediction(..., errors='empirical') takes them from the residuals."
        )


def as_if_new(residuals: Array, hat: Array, jacobian: Jacobian | None) -> Array:
    """
    Turn standardized residuals into about what each row's would be, had it not been in the fit.

    A row draws the mean toward itself. If the variance function with this Jacobian was estimated,
    a large residual also raises its own variance. For groups, the factor that undoes that is the
    mean square of the group's other rows over that of them all.
    """
    free = hat < UNIT_LEVERAGE
    scores = residuals / np.sqrt(np.where(free, 1 - hat, np.inf))
    if jacobian is not None:
        own, squares = jacobian.leverages(), scores**2
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = (1 - own * squares / jacobian.local_means(squares)) / (1 - own)
            # A row's say in the overall scale changes no rank, so it needs no correction.
            factor /= (1 - squares / squares.sum()) / (1 - 1 / len(squares))
        scores /= np.sqrt(np.where(np.isfinite(factor) & (factor > 0), factor, 1))
    return scores[free]

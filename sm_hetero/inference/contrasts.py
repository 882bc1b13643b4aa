"""
Linear contrasts of a fit's coefficients, under the fit's own covariance and degrees of freedom.

A contrast is a row of multipliers, one for each coefficient. A predicted mean is one, and so is
the difference of two means.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from sm_hetero.errors import EstimationError, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import COV_TYPES
from sm_hetero.inference.covariance import Covariance, Wald
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The estimates of some contrasts, each with its standard error and degrees of freedom."""

    estimate: Array
    se: Array
    df: Array  # infinite if the fit uses the normal distribution
    estimable: Array  # where false, the data do not determine the contrast, and the rest is NaN

    @property
    def t(self) -> Array:
        """The estimates over their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.estimate / self.se

    @property
    def pvalue(self) -> Array:
        """The two-sided p-values, each for its contrast alone."""
        return 2 * stats.t.sf(np.abs(self.t), self.df)

    def take(self, positions: Array) -> Contrasts:
        """Keep some of the contrasts."""
        fields = (self.estimate, self.se, self.df, self.estimable)
        return Contrasts(*(values[positions] for values in fields))

    def critical(self, alpha: float) -> Array:
        """Return how many standard errors each two-sided interval reaches from its estimate."""
        return stats.t.isf(alpha / 2, self.df)


@dataclass(frozen=True, eq=False)
class FitWithCovariance:
    """A fit with its covariance. It needs none of the fit's rows, unless the df rule does."""

    fit: Fit
    covariance: Covariance

    def contrasts(self, rows: Array) -> Contrasts:
        """Estimate each row of a matrix times the coefficients."""
        solution, covariance = self.fit.solution, self.covariance
        estimable = np.count_nonzero(solution.broken_relations(rows), axis=1) == 0
        estimate, se, df = np.full((3, len(rows)), np.nan)
        rows = rows[estimable]
        estimate[estimable] = rows @ solution.params
        se[estimable] = np.sqrt(covariance.variances(rows))
        df[estimable] = covariance.contrast_df(rows) if covariance.use_t else np.inf
        return Contrasts(estimate, se, df, estimable)

    @property
    def allows_for_weights(self) -> bool:
        """Whether the covariance counts the estimation of the weights as a source of error."""
        kind = COV_TYPES.get(self.covariance.name)
        return kind is not None and kind.allows_for_weights

    def refuse_rounding_error(self) -> None:
        """Refuse to go on to tests if the standard errors measure only rounding error."""
        solution = self.fit.solution
        if solution.is_exact and self.covariance.inner.max() <= solution.rounding_ss:
            raise EstimationError(
                f"The model fits {self.fit.sample.response} exactly, so its residuals are only "
                "rounding error, and there is nothing to test against."
            )

    @property
    def columns(self) -> Array:
        """The whitened regressors, written in the covariance's orthonormal basis."""
        r = self.fit.solution.r[:, :-1]
        return (r @ self.covariance.root).T @ r

    def testable_part(self, term: str, directions: Array) -> Array:
        """Leave out of a term's hypothesis what rests on rows of leverage 1, unless that is all."""
        part = testable_part(directions, self.covariance.exact_rows)
        if not 0 < len(part) < len(directions):
            return directions
        warn(
            f"Only {len(part)} of the {len(directions)} df of {term} are tested. The rest depends "
            "on rows of leverage 1, such as a level's only row, whose variance no residual shows."
        )
        return part

    def joint_test(self, directions: Array, subject: str = "this test") -> Wald:
        """Test that the contrasts along some independent directions are all zero."""
        covariance, r = self.covariance, self.fit.solution.r
        basis = np.linalg.qr(directions.T)[0].T
        return covariance.wald(basis, basis @ (r[:, -1] @ (r[:, :-1] @ covariance.root)), subject)


def testable_part(directions: Array, rows: Array | None) -> Array:
    """Return the mixes of some directions whose estimates do not move with some rows of Q."""
    if rows is None or not (len(rows) and len(directions)):
        return directions
    basis = linalg.orth(directions.T).T
    mixes, cosines, _ = np.linalg.svd(basis @ rows.T)
    lost = np.count_nonzero(cosines > 1e-7)
    return mixes[:, lost:].T @ basis if lost else directions

"""
The rows that stand out, alone or together, judged by a fit that they could not bend.

Least trimmed squares gives a fit that follows the bulk of the rows. The rows far from it are left
out, and each comes back if the others predict it well enough. Those that never do are outliers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from sm_hetero.diagnostics.influence import usual_cooks_cutoff
from sm_hetero.diagnostics.view import View
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.significance import f_tail
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.whitener import Weights
from sm_hetero.report.trial import Trial

MAX_ROWS = 5  # that a sentence names
OUTLIER_LEVEL = 0.015
GROSS_LEVEL = 1e-6
JOINT_LEVEL = 0.002  # the rows were picked for being unusual, so this is far from a true level
TRIMMED = 0.3  # of the residual degrees of freedom: the breakdown point
SUSPECT = 2.5  # in standard deviations
GAP = 1.5  # how many times as far out as the other rows a gross error lies
_STEPS = 5
# A row is left out by this weight, so that every level keeps its coefficient and every row its
# prediction. If a whole level is out, nothing predicts its rows, and their t is about 0.
_NO_SAY = 1e-10
_NO_ROWS = np.zeros(0, dtype=int)


class Unusual(NamedTuple):
    """Positions of rows in a fit."""

    outliers: Array = _NO_ROWS
    influential: Array = _NO_ROWS
    sizes: Array = _NO_ROWS  # each row's |t|, with the outliers left out
    together: bool = False  # whether the influential ones are so only as a set

    @classmethod
    def of(cls, trial: Trial, level: float) -> Unusual:
        """Look for outliers and influential rows, however they hide one another."""
        view, few = trial.view, trial.thinned()
        if view.fit.df_resid < 3:
            return cls()
        suspects = _suspects(few.fit)
        outliers, sizes = _outliers(few.view, suspects, level)
        if few is not trial:  # a sample shows whether enough rows are bad to hide one another
            suspects, out, system = _NO_ROWS, cls(outliers, sizes=sizes).gross(), view.fit.system
            if len(out) > 1:
                bulk = _without(few.fit, outliers).solution
                far = view.fit.whitener.whiten(system.y - system.x @ bulk.params) ** 2
                out = np.flatnonzero(far > (GAP * SUSPECT) ** 2 * bulk.ssr / few.fit.df_resid)
            sizes = _sizes(view, out if len(out) > 1 else _NO_ROWS)
            outliers = np.flatnonzero(sizes > _limit(view.fit, 0, level))
        alone = np.flatnonzero(view.cooks_d > usual_cooks_cutoff(view))
        # In a small sample, some row often passes the median of F by chance.
        alone = alone[bonferroni(view, alone) < np.where(view.cooks_d[alone] > 1, 0.5, 0.1)]
        jointly = _NO_ROWS if len(alone) else _influential_together(view.fit, suspects)
        return cls(outliers, np.union1d(alone, jointly), sizes, together=len(jointly) > 0)

    @property
    def rows(self) -> Array:
        """All of them."""
        return np.union1d(self.outliers, self.influential)

    def gross(self, gap: float = GAP) -> Array:
        """Return the outliers that lie beyond a gap, and so are no tail of the other rows."""
        rows = self.outliers[np.argsort(-self.sizes[self.outliers])]
        if not len(rows):
            return rows
        near = np.sort(self.sizes[self.sizes > self.sizes[rows[-1]] / gap])
        ranks = np.arange(1, len(rows) + 1)
        in_gap = len(near) - np.searchsorted(near, self.sizes[rows] / gap, "right") - ranks
        return np.sort(rows[: ranks[in_gap <= ranks / 10].max(initial=0)])

    @property
    def pressing(self) -> Array:
        """The gross errors and the influential rows."""
        return np.union1d(self.gross(), self.influential)

    def beyond_doubt(self, fit: Fit) -> Unusual:
        """Keep only the gross errors, and those only if chance could never give most of them."""
        rows = self.gross()
        if 2 * np.sum(self.sizes[rows] > _limit(fit, len(rows), GROSS_LEVEL)) < len(rows):
            rows = _NO_ROWS
        return Unusual(rows, np.intersect1d(rows, self.influential), self.sizes)


def _limit(fit: Fit, left_out: int, level: float) -> float:
    """Return Bonferroni's limit for the t of a row, once some are left out."""
    return -special.stdtrit(fit.scale_df - max(left_out, 1), level / 2 / len(fit.sample))


def bonferroni(view: View, rows: Array) -> Array:
    """Return the adjusted p-values of some rows' studentized residuals."""
    tails = special.stdtr(view.fit.scale_df - 1, -np.abs(view.studentized[rows]))
    return np.minimum(2 * tails * len(view.fit.sample), 1)


def largest(values: Array, count: int) -> Array:
    """Return the positions of the largest values, in no order. NaN is never among them."""
    values = np.nan_to_num(values, nan=-np.inf, posinf=np.inf)
    rows = np.argpartition(values, -min(count, len(values)))[len(values) - count :]
    return rows[values[rows] > -np.inf]


def _without(fit: Fit, rows: Array) -> Fit:
    weights = fit.whitener.whiten(np.ones(len(fit.sample))) ** 2
    weights[rows] *= _NO_SAY
    return Fit.at(fit.sample, Weights(weights))


def _suspects(fit: Fit) -> Array:
    """Return the rows far from the least trimmed squares, as reached from three fixed starts."""
    nobs, count = len(fit.sample), int(TRIMMED * fit.df_resid)
    both = np.column_stack([fit.sample.x, fit.sample.y])
    both = np.abs(both - np.median(both, axis=0))
    spread = np.median(both, axis=0)  # that of a dummy is 0, and it then has no part in a start
    both = np.divide(both, spread, out=np.zeros_like(both), where=spread > 1e-8 * both.max(axis=0))
    ends = []
    for far in (np.abs(fit.wresid), (both[:, :-1] ** 2).sum(axis=1), both[:, -1]):
        out = np.sort(largest(far, fit.df_resid // 2))
        for _ in range(_STEPS):
            far = np.abs(fit.whitener.whiten(_without(fit, out).resid))
            last, out = out, np.sort(largest(far, count))
            if np.array_equal(last, out):
                break
        ends.append((np.sum(np.delete(far, out) ** 2), far, out))
    ssr, far, out = min(ends, key=lambda end: end[0])
    if ssr <= 1e-12 * fit.solution.ssr:  # most rows tie, as zeros do, and so show no scale
        return _NO_ROWS
    sd = np.quantile(far, (nobs + fit.solution.rank) / 2 / nobs) / special.ndtri(0.75)
    return out[far[out] > SUSPECT * sd]


def _sizes(view: View, out: Array) -> Array:
    """Return each row's |t| against the fit without it and without the rows ``out``."""
    if not len(out):
        return np.abs(view.studentized)
    fit, rest = view.fit, _without(view.fit, out)
    resid, share = fit.whitener.whiten(rest.resid), View(rest).one_minus_hat.copy()
    share[out] = 1 + rest.hat[out] / _NO_SAY
    ssr, df = np.sum(np.delete(resid, out) ** 2), fit.df_resid - len(out)
    scale = (ssr - resid**2 / share) / (df - 1)
    scale[out] = ssr / df
    return np.abs(resid) / np.sqrt((fit.known_scale or np.maximum(scale, 1e-24 * fit.mse)) * share)


def _outliers(view: View, out: Array, level: float) -> tuple[Array, Array]:
    """Let the suspects come back until those that are left are all far from the rest."""
    while True:
        sizes = _sizes(view, out)
        # The other rows have lost their largest residuals, which calls for a stricter level.
        far = sizes > _limit(view.fit, len(out), level / np.clip(len(out), 1, MAX_ROWS))
        if far[out].all():
            return np.flatnonzero(far), sizes
        back = out[~far[out]]
        # A level that is all out may be half bad, so one row returns to speak for it.
        count = 1 if sizes[back].min() < _NO_SAY**0.25 else (len(back) + 1) // 2
        out = np.setdiff1d(out, back[largest(-sizes[back], count)])


def joint_distance(fit: Fit, rows: Array) -> float:
    """Return Cook's distance for leaving out some rows together."""
    shift = fit.whitener.whiten(fit.resid - _without(fit, rows).resid)
    return float(shift @ shift / fit.solution.rank / fit.scale)


def joint_pvalue(fit: Fit, rows: Array) -> float:
    """Test whether some rows follow the same model as the others."""
    ssr, df = _without(fit, rows).solution.ssr, fit.scale_df - len(rows)
    excess = max(fit.solution.ssr - ssr, 0) / len(rows)
    return f_tail(excess / (fit.known_scale or ssr / df), len(rows), df)


def _influential_together(fit: Fit, suspects: Array) -> Array:
    """Return the suspects at the edge of the regressors, if they move the fit far and clearly."""
    rows = suspects[fit.hat[suspects] > 2 * fit.solution.rank / len(fit.sample)]
    is_clear = len(rows) > 1 and joint_pvalue(fit, rows) < JOINT_LEVEL * 0.25 ** (len(rows) - 2)
    return rows if is_clear and joint_distance(fit, rows) > 1 else _NO_ROWS

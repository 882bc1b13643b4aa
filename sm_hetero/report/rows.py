"""The few rows that stand out, alone or together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sm_hetero.diagnostics.influence import usual_cooks_cutoff
from sm_hetero.diagnostics.view import View
from sm_hetero.inference.significance import f_tail
from sm_hetero.linalg.qr import Array

MAX_ROWS = 5
OUTLIER_LEVEL = 0.02
GROSS_LEVEL = 1e-6
JOINT_LEVEL = 0.002  # the rows were picked for being unusual, so this is far from a true level
_POOL = 40  # of the largest residuals and distances, among which the deletions are chosen


def _no_rows() -> Array:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Unusual:
    """Positions of rows in a fit."""

    outliers: Array = field(default_factory=_no_rows)
    influential: Array = field(default_factory=_no_rows)
    together: bool = False  # whether the influential ones are so only as a set

    @classmethod
    def of(cls, view: View, level: float, in_series: bool) -> Unusual:
        """Look for outliers and influential rows, also for those that hide one another."""
        if view.fit.df_resid < 3:
            return cls()
        outliers, alone = _outliers(view, level), _influential_alone(view)
        if in_series:
            return cls(_apart_from_neighbours(view, outliers), _apart_from_neighbours(view, alone))
        if len(outliers) <= MAX_ROWS and not len(alone):
            jointly = _influential_together(view)
            if len(jointly) and len(np.union1d(jointly, outliers)) <= MAX_ROWS:
                return cls(outliers, jointly, together=True)
        return cls(outliers, alone)

    @property
    def rows(self) -> Array:
        """All of them."""
        return np.union1d(self.outliers, self.influential)

    def isolated(self, view: View) -> Array:
        """Return the outliers that are three times as far out as all but a few rows."""
        if not len(self.outliers):
            return self.outliers
        sizes = np.abs(view.standardized)
        return self.outliers[sizes[self.outliers] > 3 * sizes[largest(sizes, MAX_ROWS + 1)].min()]

    def gross(self, view: View) -> Unusual:
        """Keep the gross errors. Each deletion makes the next row look worse, so one must stop."""
        rows = self.outliers[bonferroni(view, self.outliers) < GROSS_LEVEL]
        return Unusual(rows, np.intersect1d(rows, self.influential))


@dataclass(frozen=True)
class _Deletion:
    """The state once some rows have been left out, one after another."""

    rows: list[int]
    last_pvalue: float  # Bonferroni's, for the last row among those that were left
    joint_pvalue: float  # of the F test that all of them follow the model
    distance: float  # Cook's, for all of them


def bonferroni(view: View, rows: Array) -> Array:
    """Return the adjusted p-values of some rows' studentized residuals."""
    if not len(rows):  # a fit of very few rows has no studentized residuals to look at
        return np.zeros(0)
    tails = special.stdtr(view.fit.scale_df - 1, -np.abs(view.studentized[rows]))
    return np.minimum(2 * tails * len(view.fit.sample), 1)


def largest(values: Array, count: int) -> Array:
    """Return the positions of the largest values, in no order. NaN is never among them."""
    values = np.nan_to_num(values, nan=-np.inf, posinf=np.inf)
    rows = np.argpartition(values, -min(count, len(values)))[-count:]
    return rows[values[rows] > -np.inf]


def _deletions(view: View, by_influence: bool, steps: int) -> Iterator[_Deletion]:
    """Leave out the worst row again and again, updating the others' residuals and leverages."""
    fit = view.fit
    pool = np.union1d(largest(view.standardized**2, _POOL), largest(view.cooks_d, _POOL))
    if by_influence:  # only rows at the edge of the regressors can prop one another up
        pool = pool[fit.hat[pool] > 2 * fit.solution.rank / len(fit.sample)]
    resid, hat, ssr = fit.wresid[pool], _hat(view, pool), fit.solution.ssr
    left = np.ones(len(pool), dtype=bool)
    rows: list[int] = []
    for count in range(1, steps + 1):
        rest = 1 - hat.diagonal()
        left &= rest > 1e-8
        if not left.any() or ssr <= fit.solution.ssr * 1e-12:
            return
        squares = np.divide(resid**2, rest, out=np.full(len(pool), -1.0), where=left)
        pull = np.divide(1 - rest, rest, out=np.ones(len(pool)), where=left & by_influence)
        worst = int(np.argmax(squares * pull))
        rows, df = [*rows, int(pool[worst])], fit.scale_df - count
        ssr, left[worst] = max(ssr - squares[worst], fit.solution.ssr * 1e-15), False
        scale = fit.known_scale or ssr / df
        last = f_tail(squares[worst] / scale, 1, df) * len(fit.sample)
        joint = f_tail((fit.solution.ssr - ssr) / count / scale, count, df)
        resid = resid + hat[worst] * resid[worst] / rest[worst]
        hat = hat + np.outer(hat[worst], hat[worst]) / rest[worst]
        yield _Deletion(rows, last, joint, joint_distance(view, np.array(rows)))


def _hat(view: View, rows: Array) -> Array:
    basis = view.fit.projection.spanning(rows)
    return basis @ basis.T


def _deleted_residuals(view: View, rows: Array) -> Array:
    """Return some rows' whitened residuals from the fit without any of them."""
    return np.linalg.lstsq(np.eye(len(rows)) - _hat(view, rows), view.fit.wresid[rows], 1e-10)[0]


def shift_without(view: View, rows: Array) -> Array:
    """Return how far some rows pull the fit, in its orthonormal basis."""
    return _deleted_residuals(view, rows) @ view.fit.projection.rows(rows)


def joint_distance(view: View, rows: Array) -> float:
    """Return Cook's distance for leaving out some rows together."""
    resid = _deleted_residuals(view, rows)
    return float(resid @ _hat(view, rows) @ resid / view.fit.solution.rank / view.fit.scale)


def _outliers(view: View, level: float) -> Array:
    fit = view.fit
    limit = -special.stdtrit(fit.scale_df - 1, level / 2 / len(fit.sample))
    found = np.flatnonzero(np.abs(view.studentized) > limit)
    if len(found) > MAX_ROWS:
        return found
    # One outlier can hide another, so a later one vouches for those before it. The rows that
    # are left have lost their largest residuals, which calls for a stricter level.
    for step in _deletions(view, False, min(MAX_ROWS + 1, fit.df_resid // 5)):
        if step.last_pvalue < level / (2 * len(step.rows) - 1) ** 1.5:
            found = np.union1d(found, step.rows)
    return found


def _apart_from_neighbours(view: View, rows: Array) -> Array:
    """Keep the rows that are not merely the crest of a swing in a correlated series."""
    resid = np.pad(view.fit.wresid, 1, mode="edge")  # so a row at either end is never kept
    alike = np.maximum(resid[rows] / resid[rows + 1], resid[rows + 2] / resid[rows + 1]) >= 0.5
    return rows[~alike | (bonferroni(view, rows) < GROSS_LEVEL)]


def _influential_alone(view: View) -> Array:
    cutoff = usual_cooks_cutoff(view)
    rows = np.flatnonzero(view.cooks_d > cutoff)
    # In a small sample, some row often passes the median of F by chance.
    level = np.where(view.cooks_d[rows] > 1, 0.5, 0.1)
    return rows[bonferroni(view, rows) < level]


def _influential_together(view: View) -> Array:
    """Return the set of rows that departs most clearly from the rest, if it moves the fit far."""
    nobs, best, found = len(view.fit.sample), np.inf, _no_rows()
    for step in _deletions(view, True, min(MAX_ROWS, view.fit.df_resid // 8)):
        count = len(step.rows)
        surprise = step.joint_pvalue * special.comb(nobs, count) / 2.0**count
        convincing = step.joint_pvalue < JOINT_LEVEL / 4 ** max(count - 2, 0)
        if step.distance > 1 and convincing and surprise < best:
            best, found = surprise, np.array(step.rows)
    return found if len(found) > 1 else _no_rows()

"""
What adding or removing each term would do to a model, without refitting.

Either move is described by an orthonormal basis of what the term adds to the other members. The
sum of squares, the leverages and the residuals all change by projections on that basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from sm_hetero.inference.contrasts import testable_part
from sm_hetero.inference.covariance import inverse_and_rank
from sm_hetero.inference.sandwich import row_variances
from sm_hetero.inference.significance import f_tail
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE, row_norms_squared
from sm_hetero.linalg.solve import column_norms, independent_columns, invert_triangle
from sm_hetero.selection.candidates import ALIAS_LIMIT, Candidates, press_of


def _orthonormal(matrix: Array) -> tuple[Array, Array]:
    if not matrix.shape[1]:
        return matrix, np.empty((0, 0))
    return linalg.qr(matrix, mode="economic", check_finite=False)


class State:
    """One model, on the R factor or, with ``by_row``, on the whitened rows."""

    def __init__(self, pool: Candidates, members: Sequence[int], by_row: bool) -> None:
        self.pool, self.members, self.by_row = pool, tuple(members), by_row
        self.matrix = pool.rows if by_row or pool.nobs < len(pool.r) else pool.r
        columns = np.array(pool.columns_of(members), dtype=int)
        self.q, self._r = _orthonormal(self.matrix[:, columns])
        diagonal = np.abs(self._r.diagonal())
        self._overlaps = len(diagonal) < len(columns) or bool(
            (diagonal * ALIAS_LIMIT < pool.norms[columns]).any()
        )
        if self._overlaps:
            kept = independent_columns(pool.r[:, columns], limit=ALIAS_LIMIT)
            self.q, self._r = _orthonormal(self.matrix[:, columns[kept]])
        self.rank = self.q.shape[1]
        self.resid = self._outside(self.matrix[:, -1])
        self.ssr = float(self.resid @ self.resid)

    @cached_property
    def hat(self) -> Array:
        """The leverages."""
        return row_norms_squared(self.q)

    def _outside(self, block: Array) -> Array:
        for _ in range(2):  # the second pass removes what rounding left of the first
            block = block - self.q @ (self.q.T @ block)
        return block

    def additions(self, numbers: Sequence[int]) -> Moves:
        """Describe adding each of some terms; an aliased one gets an empty basis."""
        columns = [j for number in numbers for j in self.pool.columns[number]]
        outside, norms = self._outside(self.matrix[:, columns]), self.pool.norms[columns]
        return Moves(self, numbers, _bases(outside, norms, self._widths(numbers)), sign=1)

    def removals(self, numbers: Sequence[int]) -> Moves:
        """Describe removing each of some members."""
        if self._overlaps:
            rests = ([m for m in self.members if m != number] for number in numbers)
            bases = [
                State(self.pool, rest, self.by_row).additions([number]).bases[0]
                for number, rest in zip(numbers, rests, strict=True)
            ]
            return Moves(self, numbers, bases, sign=-1)
        place = {j: i for i, j in enumerate(self.pool.columns_of(self.members))}
        rows = [place[j] for number in numbers for j in self.pool.columns[number]]
        unique = self.q @ invert_triangle(self._r)[rows].T
        bases = _bases(unique, np.zeros(len(rows)), self._widths(numbers))
        return Moves(self, numbers, bases, sign=-1)

    def _widths(self, numbers: Sequence[int]) -> list[int]:
        return [len(self.pool.columns[number]) for number in numbers]


def _bases(matrix: Array, norms: Array, widths: Sequence[int]) -> list[Array]:
    """Cut a matrix into terms and make each orthonormal, less its columns that have vanished."""
    lengths = column_norms(matrix)
    alive = lengths * ALIAS_LIMIT > norms
    unit = matrix / np.where(alive, lengths, np.inf)
    bases, start = [], 0
    for width in widths:
        span, start = slice(start, start + width), start + width
        if width == 1:
            bases.append(unit[:, span] if alive[span.start] else unit[:, :0])
        else:
            judged = np.maximum(norms[span], lengths[span])
            kept = independent_columns(matrix[:, span], judged, ALIAS_LIMIT)
            bases.append(_orthonormal(matrix[:, span][:, kept])[0])
    return bases


@dataclass(frozen=True, eq=False)
class Moves:
    """Additions (``sign`` 1) or removals (``sign`` -1) of one term each."""

    state: State
    terms: Sequence[int]
    bases: Sequence[Array]
    sign: int

    @cached_property
    def df(self) -> Array:
        """The columns that each term accounts for."""
        return np.array([basis.shape[1] for basis in self.bases], dtype=int)

    @cached_property
    def _effects(self) -> list[Array]:
        y = self.state.resid if self.sign > 0 else self.state.matrix[:, -1]
        return [y @ basis for basis in self.bases]

    @cached_property
    def _gains(self) -> Array:
        return np.array([effect @ effect for effect in self._effects])

    @property
    def ssr(self) -> Array:
        """The sum of squares after each move."""
        return np.maximum(self.state.ssr - self.sign * self._gains, 0)

    @property
    def rank(self) -> Array:
        """The rank after each move."""
        return self.state.rank + self.sign * self.df

    @property
    def df_resid(self) -> Array:
        """The residual df of the larger model of each pair."""
        return self.state.pool.nobs - np.maximum(self.rank, self.state.rank)

    def _rows_after(self, i: int) -> tuple[Array, Array]:
        resid = self.state.resid - self.sign * (self.bases[i] @ self._effects[i])
        return resid, self.state.hat + self.sign * row_norms_squared(self.bases[i])

    def press(self) -> Array:
        """Return PRESS after each move."""
        return np.array([press_of(*self._rows_after(i)) for i in range(len(self.terms))])

    def scale_df(self, cov_type: str) -> Array:
        """Return the degrees of freedom of each term's test."""
        is_known = self.state.pool.fixed_scale and cov_type == "nonrobust"
        return np.where(is_known, np.inf, np.maximum(self.df_resid, 1))

    def t_ratios(self, cov_type: str) -> Array:
        """Return each term's t-ratio in the larger model; for several columns, its equivalent."""
        testable = (self.df > 0) & (self.df_resid > 0)
        df, df_resid = np.maximum(self.df, 1), self.scale_df(cov_type)
        if cov_type == "nonrobust":
            larger = np.maximum(np.minimum(self.ssr, self.state.ssr), self.state.pool.exact_ssr)
            wald = self._gains if self.state.pool.fixed_scale else self._gains * df_resid / larger
        else:
            wald = np.zeros(len(df))
            for i in np.flatnonzero(testable):
                wald[i], df[i] = self._robust_wald(int(i), cov_type)
        t = np.sqrt(np.where(testable & (self._gains > self.state.pool.exact_ssr), wald, 0))
        for i in np.flatnonzero(testable & (df > 1)):
            t[i] = equivalent_t(t[i] ** 2 / df[i], df[i], df_resid[i])
        return t

    def _robust_wald(self, i: int, cov_type: str) -> tuple[float, int]:
        """Return the statistic and its df. Rows of leverage 1 give no error, so are left out."""
        resid, hat = self._rows_after(i) if self.sign > 0 else (self.state.resid, self.state.hat)
        whole = self.bases[i]
        mixes = testable_part(np.eye(whole.shape[1]), whole[hat >= UNIT_LEVERAGE])
        basis, effects = whole @ mixes.T, mixes @ self._effects[i]
        variances = row_variances(cov_type, resid, hat, len(hat) - self.df_resid[i])
        precision, rank = inverse_and_rank(basis.T @ (basis * variances[:, None]))
        return float(effects @ precision @ effects), rank


def _log_f_tail(fvalue: float, df: float, df_resid: float) -> float:
    """Return ln P(F > fvalue) far in the tail, from the incomplete beta's continued fraction."""
    a, b, x = df_resid / 2, df / 2, df_resid / (df_resid + df * fvalue)
    lead = a * np.log(x) + b * np.log1p(-x) - np.log(a) - special.betaln(a, b)
    return float(lead - np.log1p(-x * (a + b) / (a + 1)))


def equivalent_t(fvalue: float, df: int, df_resid: float) -> float:
    """Return the t-ratio that has the same p-value as a partial F."""
    pvalue = f_tail(fvalue, df, df_resid)
    if pvalue > 1e-100:
        return float(abs(special.stdtrit(df_resid, pvalue / 2)))
    df_resid = min(df_resid, 1e9)  # the fraction needs a finite number
    target, top = _log_f_tail(fvalue, df, df_resid), np.log(df * fvalue) + 1
    log_square = optimize.brentq(lambda s: _log_f_tail(np.exp(s), 1, df_resid) - target, 3, top)
    return float(np.exp(log_square / 2))

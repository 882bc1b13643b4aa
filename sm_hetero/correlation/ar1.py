"""A correlation that fades with the time between two rows, and its whitening in closed form."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from sm_hetero.arguments import checked
from sm_hetero.correlation.base import FARTHEST, Correlation, Parameters
from sm_hetero.correlation.whitener import Root
from sm_hetero.design.subjects import Subjects
from sm_hetero.linalg.qr import Array


@checked
@dataclass(frozen=True, eq=False, repr=False)
class AR1(Correlation):
    """
    First-order autoregressive errors: two rows at times t and s have the correlation ρ^|t − s|.

    A missed time leaves a gap. ρ can be negative only if the gaps are whole numbers.

    Parameters
    ----------
    subject : str, list of str or array_like, optional
        Each row's subject, as ``groups`` takes it. By default the rows are one series.
    time : str or array_like, optional
        Each row's time: numbers, dates, or labels, which count by their order. By default, each
        subject's rows are one step apart, in the order of the data.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import sm_hetero as smh
    >>> firms = sm.datasets.grunfeld.load_pandas().data
    >>> model = smh.fgls("invest ~ value + capital", firms, correlation=smh.AR1("firm", "year"))
    >>> model.fit().correlation_params.index.tolist()
    ['rho']
    """

    subject: Any = None
    time: Any = None

    _equation = "rho to the power of the time between two rows"
    _has_innovations = True

    def _parameters(self, subjects: Subjects) -> Parameters:
        # The parameter is the correlation across the shortest gap, so the unit does not matter.
        gaps = subjects.gaps[0]
        may_be_negative = not (gaps % 1).any() and (gaps % 2).any()
        upper = FARTHEST + min(np.log(_usual_gap(subjects) / gaps[0]) / 2, FARTHEST)
        return Parameters(lower=-upper if may_be_negative else 0.0, upper=upper, step=gaps[0])

    def _start(self, subjects: Subjects, resid: Array) -> Array:
        gaps, which = subjects.gaps
        later = subjects.is_later
        now, before, gap = resid[later], resid[subjects.previous[later]], gaps[which[later]]
        # Only an odd gap shows the sign.
        sign = -1 if (now * before)[gap % 2 == 1].sum() < 0 and not (gaps % 1).any() else 1
        size = 2 * (now * sign**gap) @ before / max(now @ now + before @ before, 1e-300)
        return np.array([sign * np.clip(size, 0.05, 0.99) ** (gaps[0] / _usual_gap(subjects))])

    def _root(self, subjects: Subjects, values: Array) -> Root:
        return _Chain(subjects, values[0], subjects.gaps[0][0])


def _usual_gap(subjects: Subjects) -> float:
    gaps, which = subjects.gaps
    counts = np.bincount(which + 1)[1:].cumsum()
    return gaps[np.searchsorted(counts, counts[-1] / 2)]


@dataclass(frozen=True, eq=False)
class _Chain(Root):
    """Each row less φ times the one before it, over the root of 1 − φ²: Prais and Winsten's."""

    value: float  # the correlation of two rows that are one step apart
    step: float

    def _across(self, gaps: Array) -> Array:
        signs = np.where(gaps % 2, -1, 1) if self.value < 0 else 1
        return signs * abs(self.value) ** (gaps / self.step)

    @cached_property
    def _links(self) -> tuple[Array, Array, Array]:
        """Each row's φ, the root of 1 − φ², and the derivative of φ over that root."""
        gaps, which = self.subjects.gaps
        phi, steps = self._across(gaps), gaps / self.step
        slope = steps * phi / self.value if self.value else 1.0 * (steps == 1)
        sd = np.sqrt((1 - phi) * (1 + phi))
        # The last entry is for a subject's first row.
        return np.append(phi, 0)[which], np.append(sd, 1)[which], np.append(slope / sd, 0)[which]

    def _before(self, values: Array) -> Array:
        return values.take(self.subjects.previous, axis=-1)

    def _after(self, values: Array) -> Array:
        return values.take(self.subjects.following, axis=-1)

    def matrices(self, rows: Array) -> Array:
        times = self.subjects.times
        places = times.positions[times.codes[rows]]
        return self._across(np.abs(places[:, None] - places[..., None]))

    def times(self, values: Array) -> Array:
        phi, sd, _ = self._links
        return (values - phi * self._before(values)) / sd

    def transposed(self, values: Array) -> Array:
        phi, sd, _ = self._links
        return values / sd - self._after(values * (phi / sd))

    @property
    def _band(self) -> Array:
        """The matrix that takes φ times each row from the next, in LAPACK's band form."""
        band = np.ones((len(self.subjects.order), 2)).T
        band[1] = -np.roll(self._links[0][self.subjects.order], -1)
        return band

    def _recur(self, values: Array, trans: str) -> Array:
        order, found = self.subjects.order, np.empty(values.shape)
        ordered = values.take(order, axis=-1).T
        solved = lapack.dtbtrs(self._band, ordered, "L", trans, "U", True)[0].T
        for column, own in zip(np.atleast_2d(found), np.atleast_2d(solved), strict=True):
            column[order] = own
        return found

    def inverse(self, values: Array) -> Array:
        return self._recur(values * self._links[1], "N")

    def inverse_transposed(self, values: Array) -> Array:
        return self._recur(values, "T") * self._links[1]

    @property
    def log_det(self) -> float:
        return -2 * float(np.log(self._links[1]).sum())

    def moved(self, direction: Array, white: Array) -> Array:
        phi, sd, slope = self._links
        earlier = slope * self._before(self.inverse(white))
        later = self.inverse_transposed(self._after(slope * white))
        return direction[0] * (earlier + later - 2 * phi * slope / sd * white)

    def sums(self, chunks: Iterable[Array]) -> tuple[Array, Array]:
        (phi, sd, slope), order = self._links, self.subjects.order
        band, in_order = self._band, sd[order]
        squares, lagged = np.zeros(len(order)), np.zeros(len(order))
        # In the order of time, a subject's first row meets another's last, but its φ is 0.
        for white in (chunk.take(order, axis=-1) for chunk in chunks):
            plain = lapack.dtbtrs(band, (white * in_order).T, "L", "N", "U", True)[0].T
            squares += np.einsum("ji,ji->i", white, white)
            lagged[1:] += np.einsum("ji,ji->i", white[:, 1:], plain[:, :-1])
        squares[order], lagged[order] = squares.copy(), lagged.copy()
        passed = phi * lagged / sd
        score = 2 * slope @ (lagged - phi / sd * squares)
        return squares + passed - self._after(passed), np.array([score])

    @property
    def traces(self) -> Array:
        phi, sd, slope = self._links
        return np.array([-2 * slope @ (phi / sd)])

    def products(self, jacobian: Array) -> tuple[Array, Array, Array]:
        phi, sd, slope = self._links
        steps, pull = jacobian - self._before(jacobian), -phi * slope / sd
        own = jacobian @ jacobian.T + steps * (phi / sd) ** 2 @ steps.T
        cross = jacobian @ (pull + self._after(pull))
        return own, cross[:, None], np.array([[2 * (slope / sd) ** 2 @ (1 + phi**2)]])

"""
Corrects tests on residuals for the correlation that absorbed effects give them.

A level's residuals sum to zero. So they are smaller where it has few rows, they are negatively
correlated, and their sizes go together. None of this fades as levels are added.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_hetero.correlation.base import CorrelationModel
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.table import FITTED
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import EstimationError
from sm_hetero.estimation.fit import Fit, has_own_means
from sm_hetero.inference.blind_spots import is_constant_within
from sm_hetero.inference.significance import Caution, HypothesisTest, with_caution
from sm_hetero.linalg.qr import Array

NO_VARIANCE = 1e-8  # as a share of what independent rows would give
_SMALL_GROUP, _MANY_GROUPS = 30, 10

SMALL_GROUPS = Caution(
    "small groups: use absorb=",
    "The model has dummies for many small groups, whose residuals are then tied together, so tests "
    "on them can be far off. Name that factor in absorb= instead, and they allow for it.",
)
NEEDS_NORMAL = Caution(
    "Bartlett's test instead",
    "In a level of three rows or fewer, long tails cannot be told from a larger variance. So this "
    "is Bartlett's test, which rejects too often unless the errors are normal.",
)
SKEWED = Caution(
    "skew could explain it",
    "The fitted values hold each absorbed level's own mean error. These errors are skewed, which "
    "by itself ties that mean to their spread. Test against regressors instead.",
)
SKEWED_SUBJECTS = Caution(
    "skewed subjects",
    "The subjects' own errors are skewed, so the sizes of a subject's whitened residuals go "
    "together. Against what differs between subjects, this p-value is then too small.",
)


def with_cautions(test: HypothesisTest, view: View, tested: list[Any] | None) -> HypothesisTest:
    """Add to a test of spread what the fit's weights and levels do to the ``tested`` variables."""
    test = with_caution(with_caution(test, view.caution(tested)), level_caution(view, tested))
    subjects = view.fit.sample.subjects
    if subjects is None or CorrelationModel(subjects).has_innovations:
        return test
    means = subjects.groups.total(view.fit.wresid) / np.sqrt(subjects.groups.sizes)
    return with_caution(test, SKEWED_SUBJECTS if _shows_skew(means) else None)


def level_caution(view: View, tested: Sequence[object] | None = None) -> Caution | None:
    """Caution against what the levels of a factor do to a test, if it cannot allow for that."""
    fit, nobs = view.fit, len(view.fit.sample)
    if fit.sample.absorbed:
        return SKEWED if FITTED in (tested or ()) and _skew_follows_fitted(fit) else None
    if not 0 < nobs <= _SMALL_GROUP * fit.solution.rank:
        return None
    ones = fit.sample.x == 1
    small = (ones | (fit.sample.x == 0)).all(axis=0) & (ones.sum(axis=0) <= _SMALL_GROUP)
    many = small.sum() >= _MANY_GROUPS - 1 and ones[:, small].any(axis=1).mean() > 0.5
    return SMALL_GROUPS if many else None


def is_skewed(fit: Fit) -> bool:
    """Tell whether the residuals' skew is beyond two standard errors."""
    return _shows_skew(fit.wresid)


def _shows_skew(resid: Array) -> bool:
    return bool((resid**3).sum() ** 2 > 4 * 6 * len(resid) * np.mean(resid**2) ** 3)


def _skew_follows_fitted(fit: Fit) -> bool:
    """Tell whether skew accounts for much of how the squared residuals follow the fitted values."""
    if fit.correlation:  # the share below is for rows that are not mixed
        return is_skewed(fit)
    resid, hat = fit.wresid, fit.hat
    # In levels of T rows, the squares covary with the level's mean as the cubes over T − 2.
    by_skew = (resid**2 * fit.resid) @ (hat / np.maximum(1 - 2 * hat, 1 / 3))
    seen = (resid**2 - fit.scale * (1 - hat)) @ (fit.fitted - fit.fitted.mean())
    return is_skewed(fit) and bool(abs(seen) < 4 * abs(by_skew))


def untestable(what: str) -> EstimationError:
    """Refuse a comparison that lies wholly within levels of two rows."""
    return EstimationError(
        f"{what} cannot be tested here: the two residuals of an absorbed level are equal and "
        "opposite, whatever the errors are. Such a test needs levels of three rows or more."
    )


def _shares(fit: Fit, factor: Grouping) -> Array:
    """Return the leverage that a factor alone would give each row."""
    squares = fit.whitener.whiten(np.ones(len(fit.sample))) ** 2
    return squares / factor.total(squares)[factor.codes]


def _by_level(factor: Grouping, values: Array) -> sparse.csr_array:
    """Return a factor's dummies, with some values in place of their ones."""
    rows = np.arange(len(values))
    return sparse.csr_array((values, (rows, factor.codes)), (len(values), len(factor)))


@dataclass(frozen=True, eq=False)
class Sizes:
    """
    Residuals of equal variance, and their squares or absolute values.

    The correlation of two rows' ``values`` is the product of their ``loadings``, summed over the
    levels that they share.
    """

    rows: Array  # those of leverage under 1; the others have no residual
    resid: Array
    values: Array
    loadings: list[sparse.csr_array]  # rows by levels, for each factor

    @classmethod
    def of(
        cls, view: View, absolute: bool, normal: bool = False, about: Grouping | None = None
    ) -> Sizes:
        """Take the errors' kurtosis, or the ``normal`` one; centre ``about`` any groups' means."""
        fit, resid = view.fit, view.fit.wresid / np.sqrt(view.one_minus_hat)
        first, *later = fit.sample.absorbed.factors
        later = [factor for factor in later if not is_constant_within(factor.codes, first.codes)]
        if about is not None and not has_own_means(fit, about):
            groups = pd.Series(resid).groupby(about.codes)
            spread = np.sqrt(1 - 1 / groups.transform("count"))
            resid = ((resid - groups.transform("mean")) / spread).to_numpy()
            later.append(about)
        rows = np.flatnonzero(~np.isnan(resid))
        if not (resid := resid[rows]).any():
            raise EstimationError("No residuals are left to compare: the groups are too small.")
        excess = 0.0 if normal else np.mean(resid**4) / np.mean(resid**2) ** 2 - 3
        kurtosis = max(excess / _kurtosis_kept(first)[rows].mean(), -1)
        loadings = []
        for factor in [first, *later]:
            shares, sizes = _shares(fit, factor), factor.sizes[factor.codes]
            # The squares of normal residuals are correlated as r², and long tails add to that.
            tails = (2 + kurtosis * (2 - 3 / sizes)) / (2 + kurtosis * _kurtosis_kept(factor))
            if absolute:  # 0.88 is right for normal errors; the rest follows simulated ones
                tails = np.maximum(0.88 + 1.15 * (tails - 1), 0.65)
            tails = np.where(sizes > 2, np.maximum(tails, 0), 1)
            loading = shares / np.maximum(1 - shares, 1e-12) * np.sqrt(tails)
            loadings.append(_by_level(factor, loading)[rows])
        # Absolute values are tilted, so that under skew an error in the mean leaves their sum be.
        values = np.abs(resid) - np.sign(resid).mean() * resid if absolute else resid**2
        return cls(rows, resid, values, loadings)

    def covariance(
        self, blocks: Iterable[tuple[slice, Array]], factors: int | None = None
    ) -> Array:
        """Return Z'CZ, for the correlations C and some columns Z that come in blocks of rows."""
        loadings = sparse.hstack(self.loadings[:factors], format="csr")
        alone, products, totals = 1 - (loadings**2).sum(axis=1), 0, 0
        for rows, z in blocks:
            products = products + (z.T * alone[rows]) @ z
            totals = totals + loadings[rows].T @ z
        return products + np.transpose(totals) @ totals

    def of_means(self, groups: Grouping, factors: int | None = None) -> tuple[Array, float]:
        """
        Return how many independent rows each group's mean is worth.

        With them comes the expected sum of squares between the means, so weighted, for each degree
        of freedom. It is 1 unless the groups share levels.
        """
        loadings = sparse.hstack(self.loadings[:factors], format="csr")
        means = _by_level(groups, 1 / groups.sizes[groups.codes])
        alone, totals = 1 - (loadings**2).sum(axis=1), loadings.T @ means
        worth = 1 / (alone @ means**2 + (totals**2).sum(axis=0))
        pooled = alone @ (means @ worth) ** 2 + np.sum((totals @ worth) ** 2)
        return worth, (len(groups) - pooled / worth.sum()) / (len(groups) - 1)


def _kurtosis_kept(factor: Grouping) -> Array:
    """Return the share of the errors' excess kurtosis that each row's residual keeps."""
    sizes = np.maximum(factor.sizes[factor.codes], 2)
    return (sizes**2 - 3 * sizes + 3) / (sizes * (sizes - 1))


def lagged_products(fit: Fit, pairs: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """
    Sum the products of residuals in some sets of pairs, less what the fit alone makes of them.

    Return those sums, and their covariance if the errors are independent. Each level of the
    factor that the pairs most often share may have its own variance.
    """
    resid, nobs, (later, earlier) = fit.wresid, len(fit.sample), pairs[0]
    units = max(
        fit.sample.absorbed.factors,
        key=lambda f: (f.codes[later] == f.codes[earlier]) @ (1 / f.sizes[f.codes[later]]),
    )
    codes, df = units.codes, np.maximum(units.total(1 - fit.hat), 1e-8)
    sd = np.sqrt(units.total(resid**2) / df)[codes]
    dummies = _by_level(units, np.sqrt(_shares(fit, units)))
    unbiased = np.sqrt(df / (df + 2))[codes]  # the square of an estimated variance is too large
    sums, parts, everyone = [], [], np.arange(nobs)
    for later, earlier in pairs:
        # The sum is e'Ae. A has a half for each pair, and a diagonal that makes the mean zero.
        halves = np.tile(fit.projection.hat_between(later, earlier) / 2, 2)
        diagonal = np.bincount(codes[np.r_[later, earlier]], halves, len(units)) / df
        i, j = np.r_[later, earlier, everyone], np.r_[earlier, later, everyone]
        entries = np.r_[np.full(len(halves), 0.5), diagonal[codes]]
        sums.append(entries @ (resid[i] * resid[j]))
        entries *= np.where(codes[i] == codes[j], unbiased[i], 1) * sd[i] * sd[j]
        form = sparse.csr_array((entries, (i, j)), (nobs, nobs))
        parts.append((form, form @ dummies, dummies.T @ form @ dummies))
    # The covariance of e'Ae and e'Be is 2 tr(AMBM), where M takes the units' dummies out.
    traces = [
        [[x.multiply(y).sum() for x, y in zip(a, b, strict=True)] for b in parts] for a in parts
    ]
    others = (nobs - fit.solution.effects_rank) / (nobs - len(units))
    return np.array(sums), others * np.array(traces) @ [2, -4, 2]

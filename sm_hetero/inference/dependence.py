"""
Covariances for rows whose errors are correlated: in clusters, over time, or both.

A row's *score* is its whitened residual times its row of Q. Each pattern of dependence says which
pairs of scores are multiplied and summed into the middle of the sandwich. ``groups`` and ``time``
arrive as codes 0, 1, 2, ... for each row, those of ``time`` in the order of the periods.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from sm_hetero.design.absorbed import Absorbed
from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError, check_count, check_option
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.blind_spots import (
    Units,
    effects_of_units,
    is_constant_within,
    with_blind_spots,
    with_blind_units,
)
from sm_hetero.inference.covariance import Covariance
from sm_hetero.linalg.clusters import cluster_batches
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared
from sm_hetero.linalg.solve import Solution, independent_columns

FEW_CLUSTERS = 40
_NOTABLE = 1.1  # a ratio of standard errors

Kernel: TypeAlias = Callable[[int], Array]  # from the last lag to the weights of lags 0, 1, ...
KERNELS: dict[str, Kernel] = {
    "bartlett": lambda lags: np.linspace(1, 0, lags + 2)[:-1],
    "uniform": lambda lags: np.ones(lags + 1),
}


@dataclass(frozen=True)
class Dependence:
    """Which pairs of rows may be correlated."""

    products: Callable[[Array], Array]  # from the scores to the sum of those pairs' products
    description: str
    df: int | None = None  # None for the residual degrees of freedom
    units: tuple[Units, ...] = ()  # within which the scores are summed


def dependent_covariance(fit: Fit, name: str, dependence: Dependence) -> Covariance:
    """Return the sandwich covariance under a pattern of dependence."""
    scores = fit.basis()
    lengths = row_norms_squared(scores)
    scores *= fit.wresid[:, None]
    covariance = covariance_of_scores(fit, name, dependence, scores)
    return with_blind_units(fit, covariance, dependence.units, lengths)


def covariance_of_scores(fit: Fit, name: str, dependence: Dependence, scores: Array) -> Covariance:
    """Return the sandwich of the rows' scores, or of their totals within clusters."""
    inner = dependence.products(scores)
    if np.abs(inner).max(initial=0) < 1e-16 * fit.scale:
        inner[:] = 0  # the scores cancel in every cluster, and only rounding error is left
    df = fit.df_resid if dependence.df is None else dependence.df
    return Covariance(name, fit.solution.root, inner, dependence.description, False, df)


def totals_by(scores: Array, codes: Array) -> Array:
    """Sum the scores of the rows that share a code."""
    return sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1))) @ scores


def _count(codes: Array) -> int:
    return int(codes.max()) + 1


def _correction(fit: Fit, kind: str | bool, clusters: int, uncounted: int = 0) -> float:
    """Return statsmodels' small-sample factor, for the rank of the model with its effects."""
    if not kind:
        return 1.0
    nobs, width = fit.nobs, fit.solution.rank - uncounted
    if kind in (True, "hac"):
        return nobs / max(nobs - width, 1)
    check_option("use_correction, unless it is False,", kind, ("hac", "cluster", "clu", "c"))
    return clusters / max(clusters - 1, 1) * (nobs - 1) / max(nobs - width, 1)


def clustered(
    fit: Fit,
    groups: Array,
    use_correction: bool = True,
    df_correction: bool | None = True,
    count_nested: bool = True,
    nested: int | None = None,
) -> Dependence:
    """
    Let rows be correlated if they share a cluster, in one or in either of two columns.

    ``nested`` is the ``nested_rank``, if the fit has no rows to find it from.
    """
    ways = list(groups.reshape(len(groups), -1).T)
    signed = [(1, codes) for codes in ways]
    if len(ways) == 2:  # pairs that share both clusters have been counted twice
        both = np.unique(ways[0] * _count(ways[1]) + ways[1], return_inverse=True)[1]
        signed.append((-1, both))
    correction = "cluster" if use_correction else False
    if nested is None:  # a few effects make no difference worth a note, so none are looked for
        matters = not count_nested or len(fit.sample) > _NOTABLE**2 * fit.df_resid
        nested = nested_rank(fit.sample, fit.solution, ways) if matters else 0
    uncounted = 0 if count_nested else nested

    def products(scores: Array) -> Array:
        inner = np.zeros((scores.shape[1],) * 2)
        for sign, codes in signed:
            totals = totals_by(scores, codes)
            inner += sign * _correction(fit, correction, len(totals), uncounted) * totals.T @ totals
        return inner

    counts = [_count(codes) for codes in ways]
    description = (
        "Standard errors are robust to cluster correlation (CRV1), with "
        f"{' and '.join(map(str, counts))} clusters."
    )
    if min(counts) < FEW_CLUSTERS:
        one_way = "" if len(ways) == 1 else ", which clusters one way only"
        description += (
            f" With so few clusters they are often too small: prefer cov_type='CR2'{one_way}."
        )
    if correction and (ratio := np.sqrt(1 + nested / fit.df_resid)) >= _NOTABLE:
        description += (
            f" Their small-sample factor {'counts' if count_nested else 'leaves out'} the effects "
            "that are nested in the clusters. With cov_kwds={'count_nested': "
            + (
                f"False}}, as in pyfixest, they would be {1 - 1 / ratio:.0%} smaller."
                if count_nested
                else f"True}}, as in statsmodels, they would be {ratio - 1:.0%} larger."
            )
        )
    df = None if df_correction is False else min(counts) - 1
    return Dependence(products, description, df, tuple(Units(codes, "cluster") for codes in ways))


def nested_rank(sample: Sample, solution: Solution, ways: list[Array]) -> int:
    """Count what the effects nested in the clusters add to a constant, absorbed or as dummies."""
    factors = sample.absorbed.factors
    nested = [f for f in factors if any(is_constant_within(way, f.codes) for way in ways)]
    count = max(Absorbed.of(nested).levels.rank - 1, 0)
    own = np.flatnonzero(effects_of_units(sample, ways))
    if dummies := [j for j in own if np.isin(sample.x[:, j], (-1, 0, 1)).all()]:
        count += len(independent_columns(solution.r[:, dummies])) - (not sample.absorbed)
    return count


def jackknife_covariance(
    fit: Fit,
    name: str,
    groups: Array,
    use_correction: bool = True,
    df_correction: bool | None = True,
    *,
    about_mean: bool,
) -> Covariance:
    """Return the spread of the estimates that leave out one cluster each."""
    if groups.ndim > 1:
        raise HeteroError(f"cov_type={name!r} clusters one way. For two, use cov_type='cluster'.")
    count, width = _count(groups), fit.solution.root.shape[1]
    shifts, needed = np.empty((count, width)), np.empty(count, dtype=bool)
    for batch in cluster_batches(fit.projection, groups):
        q, (errors, lost) = batch.basis[..., :width], batch.left_out(fit.wresid)
        shifts[batch.labels] = np.einsum("cij,ci->cj", q, errors)
        # A cluster may alone determine its own absorbed effects, which are not reported.
        needed[batch.labels] = (np.abs(q.mT @ lost) > 1e-7).any(axis=(1, 2))
    if needed.any():
        rows = fit.sample.table.name_rows(np.flatnonzero(groups == needed.argmax()))
        raise HeteroError(
            f"cov_type={name!r} leaves out each cluster in turn, but the regressors are "
            f"rank-deficient without {rows}. Drop the term that only this cluster determines, or "
            "use cov_type='cluster'."
        )
    if about_mean:
        shifts -= shifts.mean(axis=0)
    inner = shifts.T @ shifts * ((count - 1) / count if use_correction else 1.0)
    variant = "jackknife" if about_mean else "CRV3"
    description = (
        f"Standard errors are robust to cluster correlation ({variant}), by leaving out each of "
        f"{count} clusters in turn."
    )
    df = fit.df_resid if df_correction is False else count - 1
    return with_blind_spots(fit, Covariance(name, fit.solution.root, inner, description, False, df))


def _lag_weights(kernel: str | Kernel, maxlags: int | None, periods: int) -> Array:
    if maxlags is None:  # Newey and West's rule of thumb
        maxlags = min(int(4 * (periods / 100) ** (2 / 9)), periods - 1)
    check_count("maxlags", maxlags, least=0)
    if maxlags >= periods:
        raise HeteroError(
            f"maxlags can be at most {periods - 1:,}, one less than the number of periods; got "
            f"{maxlags:,}. Far fewer are usual, and maxlags=None chooses them by a rule."
        )
    if not callable(kernel):
        check_option("kernel, unless it is a function,", kernel, KERNELS)
        kernel = KERNELS[kernel]
    weights = np.asarray(kernel(maxlags), dtype=float)
    if weights.ndim != 1 or len(weights) <= maxlags:
        raise HeteroError(f"kernel({maxlags}) must return a weight for each lag from 0 on.")
    return weights[: maxlags + 1]


def _lagged(moments: Array, codes: Array, weights: Array, factor: float) -> Callable:
    """Pair the rows of one series that lie few periods apart, with a weight for each lag."""

    def products(scores: Array) -> Array:
        totals = totals_by(scores, codes)
        half = weights[0] / 2 * (totals.T @ totals)
        for lag, weight in enumerate(weights[1:], start=1):
            if moments[-1] + 1 == len(moments):  # no gaps, so slices will do
                half += weight * (totals[lag:].T @ totals[:-lag])
                continue
            earlier = np.searchsorted(moments, moments - lag)
            found = moments[earlier] == moments - lag
            half += weight * totals[found].T @ totals[earlier[found]]
        return factor * (half + half.T)

    return products


def _up_to(weights: Array) -> str:
    return f"autocorrelation up to lag {len(weights) - 1}"


def newey_west(
    fit: Fit,
    maxlags: int | None,
    time: Array | None = None,
    kernel: str | Kernel = "bartlett",
    use_correction: bool = False,
) -> Dependence:
    """Let rows be correlated if they are near in time, or without ``time`` in the data."""
    order = ", taking the rows to be in time order" if time is None else ""
    time = np.arange(len(fit.sample)) if time is None else time
    weights = _lag_weights(kernel, maxlags, _count(time))
    products = _lagged(
        np.arange(_count(time)), time, weights, _correction(fit, bool(use_correction), 0)
    )
    description = f"Standard errors are robust to unequal variance and {_up_to(weights)} (HAC)"
    return Dependence(products, f"{description}{order}.", units=(Units(time, "period"),))


def driscoll_kraay(
    fit: Fit,
    maxlags: int | None,
    time: Array,
    groups: Array | None = None,
    kernel: str | Kernel = "bartlett",
    use_correction: str | bool = "cluster",
    df_correction: bool | None = True,
) -> Dependence:
    """Let any two rows of a panel be correlated if they are near in time."""
    periods = _count(time)
    weights = _lag_weights(kernel, maxlags, periods)
    products = _lagged(np.arange(periods), time, weights, _correction(fit, use_correction, periods))
    description = (
        f"Standard errors are robust to correlation within each of {periods} periods and to "
        f"{_up_to(weights)} (Driscoll-Kraay)."
    )
    # The degrees of freedom count the series. statsmodels finds those from the order of the rows;
    # the rows of the fullest period give the same count in any order, if the panel is balanced.
    series = int(np.bincount(time).max()) if groups is None else _count(groups)
    df = series - 1 if series > 1 else periods - 1
    units = (Units(time, "period"),)
    return Dependence(products, description, None if df_correction is False else df, units)


def panel_newey_west(
    fit: Fit,
    maxlags: int | None,
    groups: Array | None = None,
    time: Array | None = None,
    kernel: str | Kernel = "bartlett",
    use_correction: str | bool = "hac",
    df_correction: bool | None = True,
) -> Dependence:
    """Let the rows of one group be correlated if they are near in time."""
    if groups is None:
        groups = _stacked_series(time)
    if groups.ndim > 1:
        raise HeteroError("cov_type='hac-panel' takes one column of groups, and one of time.")
    order = ", taking each group's rows to be in time order" if time is None else ""
    time = _positions_within(groups) if time is None else time
    count, weights = _count(groups), _lag_weights(kernel, maxlags, _count(time))
    # The series are laid end to end, too far apart for any lag to reach from one to the next.
    moments, codes = np.unique(groups * 2 * _count(time) + time, return_inverse=True)
    products = _lagged(moments, codes, weights, _correction(fit, use_correction, count))
    description = (
        f"Standard errors are robust to unequal variance and, within each of {count} groups, to "
        f"{_up_to(weights)}{order}."
    )
    # Full weight on every lag sums each group's scores, as clustering does.
    is_whole = len(weights) == _count(time) and weights.min() == 1
    units = Units(groups, "group") if is_whole else Units(codes, "row")
    return Dependence(
        products, description, None if df_correction is False else count - 1, (units,)
    )


def _stacked_series(time: Array | None) -> Array:
    """Find the groups of a panel from where its time starts again, if that is beyond doubt."""
    if time is not None:
        groups = np.cumsum(np.diff(time, prepend=-1) <= 0)
        if 1 < _count(groups) == np.bincount(time).max():
            return groups
    raise HeteroError(
        "cov_type='hac-panel' needs cov_kwds={'groups': ...}, to know which rows form a series. "
        "time alone will do only if the rows are sorted by group, and then by time."
    )


def _positions_within(groups: Array) -> Array:
    """Count each row's earlier rows in its own group."""
    sizes, positions = np.bincount(groups), np.empty(len(groups), dtype=np.int64)
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    positions[np.argsort(groups, kind="stable")] = np.arange(len(groups)) - starts
    return positions

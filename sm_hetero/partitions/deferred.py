"""What few users of a large fit need, and so waits for its passes until it is first asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from sm_hetero.errors import warn
from sm_hetero.estimation.error_variance import ErrorVariance
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.totals import Totals, ratio, residual_sums, shape_of
from sm_hetero.linalg.qr import EPS, Array, r_factor
from sm_hetero.partitions.error_variance import error_variance
from sm_hetero.partitions.estimate import Solved
from sm_hetero.partitions.factors import merged
from sm_hetero.partitions.further import over_fit

# With no more rows than this a pass costs next to nothing, so it is not put off.
FEW_ROWS = 100_000
_OF_RESIDUALS = ("ssr_unweighted", "tss_unweighted", "skew", "kurtosis", "durbin_watson")


class Deferred:
    """Mixed into a dataclass, it computes the fields that were not given when one is read."""

    def __init__(self, compute: Callable[[], Mapping[str, Any]], **known: Any) -> None:
        vars(self).update(known, _compute=compute)

    def __getattr__(self: Any, name: str) -> Any:
        if name not in (field.name for field in fields(self)):
            raise AttributeError(name)
        self.finish()
        return vars(self)[name]

    def finish(self, found: Mapping[str, Any] | None = None) -> None:
        """Compute what is left, unless it is given, and let go of the data."""
        if compute := vars(self).get("_compute"):
            vars(self).update(found or compute(), _compute=None)

    def __deepcopy__(self, memo: Any) -> Deferred:
        return self  # its values never change


class DeferredTotals(Deferred, Totals):
    """Totals of which those that an R factor does not hold wait for a pass over the residuals."""

    @classmethod
    def of_solved(cls, solved: Solved) -> DeferredTotals:
        """Take from the factor all that it holds."""
        fit, response = solved.fit, solved.r[:, -1]
        totals = cls(
            lambda: _residual_totals_or_nan(solved),
            nobs=solved.source.nobs,
            rank=fit.solution.rank,
            has_constant=fit.sample.has_constant,
            variance_params=fit.variance.beyond_scale if fit.variance else 0,
            ssr=fit.solution.ssr,
            centered_tss=_total_ss(response, centred=True),
            uncentered_tss=_total_ss(response, centred=False),
            log_weights=solved.log_weights,
            log_det=fit.solution.log_det,
        )
        if totals.nobs <= FEW_ROWS:
            totals.finish(_residual_totals(solved))
        return totals


class DeferredErrorVariance(Deferred, ErrorVariance):
    """A refitted variance function, which waits for the first prediction interval."""

    @classmethod
    def of_solved(cls, solved: Solved) -> DeferredErrorVariance:
        """Put the refit off."""
        return cls(lambda: vars(error_variance(solved)))


def _total_ss(response: Array, centred: bool) -> float:
    """Return a sum of squares from the last column of a factor whose first is of ones."""
    whole, about_mean = float(response @ response), float(response[1:] @ response[1:])
    if not centred:
        return whole
    return about_mean if about_mean > (64 * EPS) ** 2 * whole else 0.0


def _residual_totals_or_nan(solved: Solved) -> dict[str, float]:
    try:
        return _residual_totals(solved)
    except Exception as error:  # of any file system or scheduler; the fit must outlive it
        warn(
            f"The Dask DataFrame could not be read again ({type(error).__name__}: {error}). So "
            "the residuals' skew, kurtosis and Durbin-Watson, and the unweighted R² and sigma, "
            "are NaN. The estimates and their errors stand."
        )
        return dict.fromkeys(_OF_RESIDUALS, np.nan)


def _residual_totals(solved: Solved) -> dict[str, float]:
    fit, nobs = solved.fit, solved.source.nobs
    spread = np.sqrt(fit.solution.ssr / nobs) or 1.0
    ssr, r, powers, steps, _ = over_fit(
        solved.source, fit, lambda part: _residuals(spread, part), _merge_residuals
    )
    tss = _total_ss(r[:, -1], centred=fit.sample.has_constant)
    values = ssr, tss, *shape_of(powers / nobs), ratio(steps, fit.solution.ssr)
    return dict(zip(_OF_RESIDUALS, values, strict=True))


def _residuals(spread: float, fit: Fit) -> tuple[Any, ...]:
    y = fit.sample.y
    r = r_factor(np.ones((len(y), 1)), y)
    return fit.resid @ fit.resid, r, *residual_sums(fit, spread), fit.wresid[[0, -1]]


def _merge_residuals(parts: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    ssr, factors, powers, steps, ends = map(np.array, zip(*parts, strict=True))
    between = np.sum((ends[1:, 0] - ends[:-1, 1]) ** 2)  # from each part's last row to the next
    outer = np.array([ends[0, 0], ends[-1, 1]])
    return ssr.sum(), merged(list(factors)), powers.sum(axis=0), steps.sum() + between, outer

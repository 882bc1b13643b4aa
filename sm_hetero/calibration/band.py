"""
The prediction band of a calibration, at any value of its predictor.

An interval may reach values at which the variance model breaks down, such as a negative amount
under 1/x weights. The band is continued there without a jump: a variance that has fallen to zero
stays at zero, and one that is undefined keeps its last value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_hetero.calibration.column import where_defined
from sm_hetero.calibration.curve import Curve
from sm_hetero.calibration.monotone import defined_between, grid_across
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.sample import Sample
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.design.table import FITTED, Table
from sm_hetero.errors import EstimationError, HeteroError, listing
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.predict import covariates_at
from sm_hetero.inference.prediction import upper_quantile
from sm_hetero.linalg.qr import Array

_HUGE = 1e60  # a variance this many times the standards' is followed no further


class UnknownVarianceError(EstimationError):
    """The fit gives a variance only at the standards themselves."""


def refuse_replicates(sample: Sample, what: str) -> None:
    """Refuse to average readings that may share a subject, and so part of their error."""
    instead = "Leave out replicates=: that is right for one reading, and cautious for a mean."
    refuse_correlated(sample.subjects, f"{what} with replicates=", instead)


def two_component_functions(name: str) -> str:
    """Spell the variance functions that have a floor of noise and a part that grows."""
    square = f"I({name}**2)" if name.replace(".", "_").isidentifier() else f"I(Q({name!r})**2)"
    return (
        f"fgls(..., variance=ConstantPower({name!r})).fit('reml'), or the same with "
        f"LinearVariance({square!r})"
    )


@dataclass(frozen=True, eq=False)
class Spread:
    """At some values of the predictor: the mean, and how far a reading may lie from it."""

    mean: Array
    se: Array
    margin: Array
    has_noise: Array  # false where the variance model gives a reading no variance


@dataclass(frozen=True, eq=False)
class ReadingBand:
    """A curve whose variance is known between the standards."""

    curve: Curve
    weights_given: bool = False  # each reading brings its own known weight

    @classmethod
    def of(cls, curve: Curve, weights_given: bool = False, other_way: str = "") -> ReadingBand:
        """Refuse a variance that is no function of the predictor."""
        band = cls(curve, weights_given)
        problem = "is unknown between the standards, because {}. Describe it as a function of {}: "
        if reason := band._why_weights_are_unknown():
            remedy = f"wls(..., weights='1/{curve.name}**2'), or "
        elif reason := band._why_function_is_unknown():
            remedy, other_way = "", ""
        else:
            return band
        raise UnknownVarianceError(
            f"The variance of a reading {problem.format(reason, curve.name)}{remedy}"
            f"{two_component_functions(curve.name)}.{other_way}"
        )

    def at(self, x: Array, tail: float, replicates: Array | float = 1) -> Spread:
        """
        Predict the mean of some readings at each x, all of which must be on the curve.

        Where weights are given, ``replicates`` is the count times the weight.
        """
        curve, predictor = self.curve, self.curve.predictor
        held = np.clip(x, *self._defined_between)
        new = self._new_rows(held)
        design = new.x if (held == x).all() else curve.rows.at(x)
        has_noise = self._relative_variance(new) > 1e-300
        mean_variance = predictor.covariance.variances(design)
        se, margin = np.empty((2, len(x)))
        if has_noise.any():
            band = predictor.band(
                new if has_noise.all() else self._new_rows(held[has_noise]),
                1.0 if self.weights_given else None,
                replicates=np.broadcast_to(replicates, x.shape)[has_noise],
            )
            band = replace(band, mean_variance=mean_variance[has_noise])
            se[has_noise], margin[has_noise] = band.se_observation, band.margin(tail)
            # The band may refit the variance function, which then ends at another point.
            has_noise[has_noise] = band.error_variance > 0
        if not has_noise.all():
            se[~has_noise] = np.sqrt(mean_variance[~has_noise])
            df = predictor.covariance.contrast_df(design[~has_noise])
            quantile = upper_quantile(tail, df, predictor.covariance.use_t)
            margin[~has_noise] = quantile * se[~has_noise]
        if (held != x).any() and self.vanishes_at_zero():
            has_noise &= (held == x) | (x > 0)
        return Spread(design @ curve.fit.solution.params, se, margin, has_noise)

    def vanishes_at_zero(self) -> bool:
        """Tell whether the variance model leaves a blank with no variance of its own."""
        levels, fit = self.curve.mean.data, self.curve.fit
        if (levels == 0).any():
            return False
        at_zero = [self._variance_at(np.zeros(1))]
        # A power of the response vanishes too, but for the accident of the fitted intercept.
        at_zero.append(self._variance_at(np.zeros(1), _with_no_signal(fit)))
        least = 1e-10 * self._variance_at(levels).min()
        return not all(least < variance[0] < np.inf for variance in at_zero)

    @cached_property
    def _defined_between(self) -> tuple[float, float]:
        levels = self.curve.mean.data
        ceiling = _HUGE * self._variance_at(levels).max()

        def short_of_overflow(x: Array) -> Array:
            variance = self._variance_at(x)
            return np.where(variance < ceiling, variance, np.nan)

        return defined_between(short_of_overflow, levels)

    @cached_property
    def _responses(self) -> list[str]:
        """The response's column, if the known weights read it, as 1/y**2 does."""
        sample = self.curve.fit.sample
        read = () if sample.weights_source is None else sample.weights_source.columns
        source = sample.response_source
        return [name for name in read if source is not None and name == source.syntax.bare]

    def _new_rows(self, x: Array, fit: Fit | None = None) -> NewRows:
        column = self.curve.rows.column
        table = column.table_at(x)
        rows = self.curve.rows.build(table)
        if self._responses:
            expected = rows @ (fit or self.curve.fit).solution.params
            table = column.table_at(x, dict.fromkeys(self._responses, expected))
        return NewRows(rows, table, labelled=False)

    def _variance_at(self, x: Array, fit: Fit | None = None) -> Array:
        return where_defined(lambda x: self._relative_variance(self._new_rows(x, fit), fit), x)

    def _relative_variance(self, new: NewRows, fit: Fit | None = None) -> Array:
        """Return the variance up to its scale, unchecked: it may be zero, negative or NaN."""
        fit = fit or self.curve.fit
        variance, source = np.ones(len(new.x)), fit.sample.weights_source
        with np.errstate(all="ignore"):
            if source is not None and not self.weights_given:
                variance /= source.numbers(new.table)
            if fit.variance is not None and (z := covariates_at(fit, new)) is not None:
                variance *= fit.variance.function.variance(fit.variance.params, z)
        return variance

    def _why_weights_are_unknown(self) -> str:
        sample, column = self.curve.fit.sample, self.curve.rows.column
        if sample.weights is None or self.weights_given:
            return ""
        if (source := sample.weights_source) is None:
            return "the weights were given as values"
        if not column.determines(source.numbers, sample.table, self._responses):
            return f"the weights {source.name!r} do not follow from {column.name} alone"
        return ""

    def _why_function_is_unknown(self) -> str:
        fit, sample, column = self.curve.fit, self.curve.fit.sample, self.curve.rows.column
        if fit.variance is None or sample.covariates is None:
            return ""
        function, read = fit.variance.function, sample.covariates.variables
        if others := [name for name in read if name not in (column.variable, FITTED)]:
            return f"{function!r} depends on {listing(others)}"
        try:
            between = self._variance_at(grid_across(self.curve.mean.data))
        except HeteroError:
            return f"{function!r} gives a variance only for the standards themselves"
        if not (np.isfinite(between).all() and column.determines(self._covariates, sample.table)):
            return f"{function!r} does not follow from {column.name} alone"
        return ""

    def _covariates(self, table: Table) -> Array:
        new = NewRows(self.curve.rows.build(table), table, labelled=False)
        return np.asarray(covariates_at(self.curve.fit, new), dtype=float)


def _with_no_signal(fit: Fit) -> Fit:
    """Return a fit whose mean is zero everywhere, and whose variance function is unchanged."""
    zeros = np.zeros_like(fit.solution.params)
    variance = fit.variance and replace(fit.variance, mean_params=zeros)
    return replace(fit, solution=replace(fit.solution, params=zeros), variance=variance)

"""The arithmetic of a prediction: its mean, its two variances, and their degrees of freedom."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from sm_hetero.design.new_rows import NewRows
from sm_hetero.errors import HeteroError, check_option
from sm_hetero.estimation.error_variance import ErrorVariance
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.predict import covariates_at, weights_at
from sm_hetero.estimation.residual_distribution import ResidualDistribution, as_if_new
from sm_hetero.inference.absorbed_means import mean_caution, mean_variances
from sm_hetero.inference.cov_types import plain_covariance
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.kenward_roger import KenwardRoger
from sm_hetero.linalg.effects import Levels, linear_mean
from sm_hetero.linalg.qr import Array

ERRORS = ("normal", "empirical")


@dataclass(frozen=True, eq=False)
class Band:
    """The predictions at some rows, with all that their intervals need."""

    mean: Array
    mean_variance: Array
    error_variance: Array  # of one new observation, or of the mean of its replicates
    fitted_variance: Array  # the same, before any refit of the variance function
    df_mean: Array | float
    df_observation: Array | float
    use_t: bool
    empirical: ResidualDistribution | None  # of the errors, if they are not taken to be normal

    @property
    def se_observation(self) -> Array:
        """The standard deviation of a new observation about the predicted mean."""
        return np.sqrt(self.mean_variance + self.error_variance)

    def margin(self, tail: float) -> Array:
        """Return the distance above the mean that a new observation exceeds with this chance."""
        return upper_quantile(tail, self.df_observation, self.use_t) * self.se_observation

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Return the lower and the upper limit of a new observation."""
        if self.empirical is None:
            half = self.margin(alpha / 2)
            return self.mean - half, self.mean + half
        lower, upper = self.empirical.limits(alpha)
        return self.mean + lower * self.se_observation, self.mean + upper * self.se_observation

    def mean_margin(self, tail: float) -> Array:
        """Return the distance above the mean that the true one exceeds with this chance."""
        return upper_quantile(tail, self.df_mean, self.use_t) * np.sqrt(self.mean_variance)


def upper_quantile(tail: float, df: Array | float, use_t: bool) -> Array | float:
    """Return the point of t, or of the normal, that has the probability ``tail`` above it."""
    return stats.t.isf(tail, df) if use_t else stats.norm.isf(tail)


@dataclass(frozen=True, eq=False)
class Predictor:
    """
    A fit, with the covariance and scale that its results report.

    In its methods ``new`` is None for the rows of the fit, and ``weights``, ``groups`` and ``z``
    are as in ``get_prediction``.
    """

    fit: Fit
    covariance: Covariance
    scale: float
    empirical: ResidualDistribution | None = None

    def assuming(self, errors: str) -> Predictor:
        """Return the predictor for ``"normal"`` errors, or for those that the residuals show."""
        check_option("errors", errors, ERRORS)
        if errors == "normal":
            return self
        return replace(self, empirical=self.distribution("held_out", "errors='empirical'"))

    def distribution(self, kind: str, what: str = "") -> ResidualDistribution:
        """
        Return that of the residuals, ``"standardized"`` or as if ``"held_out"``, for ``what``.

        Each is over its own row's sd. Whitening would mix them, and a new row has no neighbours.
        """
        fit = self.fit
        if kind in fit.rows.distributions:
            return fit.rows.distributions[kind]
        fit.rows.require(what)
        variance = self.fitted_variance(None)[1]
        residuals = fit.resid / np.sqrt(np.where(variance > 0, variance, 1))
        if kind == "held_out":
            function = fit.variance
            jacobian = function.jacobian(fit.z) if function and function.beyond_scale else None
            residuals = as_if_new(residuals, _own_leverage(fit), jacobian)
        subjects = len(fit.sample.subjects.groups) if fit.sample.subjects else 1
        return ResidualDistribution.of(residuals, subjects if subjects > 1 else len(residuals))

    def distributions_to_keep(self) -> Mapping[str, ResidualDistribution]:
        """Return those that are to outlive the rows."""
        if not len(self.fit.sample):
            return self.fit.rows.distributions
        return {kind: self.distribution(kind) for kind in ("standardized", "held_out")}

    @property
    def refits(self) -> bool:
        """Whether intervals are to allow for the bias and df of an estimated variance function."""
        variance = self.fit.variance
        if variance is None or variance.correlation:  # the refit takes the rows to be independent
            return False
        return self.covariance.name == "HC-FGLS" and variance.count > 0

    @property
    def refit(self) -> ErrorVariance | None:
        """The variance function as those intervals take it."""
        return self.fit.error_variance if self.refits else None

    def band(
        self,
        new: NewRows | None,
        weights: Any = None,
        *,
        groups: Any = None,
        z: Any = None,
        replicates: Array | float = 1,
    ) -> Band:
        """Predict the mean of ``replicates`` new observations at each row."""
        x = self.fit.sample.x if new is None else new.x
        covariates, variance = self.fitted_variance(new, weights, groups, z)
        levels = self.fit.sample.levels_at((self.fit.sample if new is None else new).table)
        return self.band_at(x, levels, covariates, variance / replicates)

    def caution(self, new: NewRows | None, name: Callable[[Array], str]) -> str:
        """Word a warning about the rows where the error of the mean cannot be shown, if any."""
        rows = self.fit.sample if new is None else new
        if (levels := self.fit.sample.levels_at(rows.table)) is None:
            return self.covariance.caution(rows.x, name)
        return mean_caution(self.fit, self.covariance, rows.x, levels, name)

    def band_for_rows(self, rows: Array, x: Array) -> Band:
        """Predict at the regressors ``x``, with the error variances of some rows of the fit."""
        covariates, variance = self.fitted_variance(None)
        return self.band_at(
            x, None, None if covariates is None else covariates[rows], variance[rows]
        )

    def band_at(
        self, x: Array, levels: Levels | None, covariates: Array | None, variance: Array
    ) -> Band:
        """Predict rows whose variance covariates and fitted variances have been found."""
        covariance, fitted = self.covariance, variance
        if levels is None:
            mean_variance = covariance.variances(x)
        else:
            mean_variance = mean_variances(self.fit, covariance, x, levels)
        df: Array | float = covariance.df if self.fit.known_scale else self.fit.scale_df
        if isinstance(covariance.rule, KenwardRoger):
            df = covariance.rule.of_observations(x @ covariance.root, variance, covariates)
        elif self.refit is not None and covariates is not None:
            correction, error_df = self._correction(self.refit, covariates)
            variance = variance * correction
            # Satterthwaite's rule would square the shares, as if the two variances were estimated
            # independently. They rest on the same residuals, and it falls short in small groups.
            share = variance / (variance + mean_variance)
            df = 1 / (share / error_df + (1 - share) / self.fit.scale_df)
        return Band(
            mean=linear_mean(self.fit.solution.coefficients, x, levels),
            mean_variance=mean_variance,
            # Residuals are standardized by the fitted variances, so their quantiles need those.
            error_variance=variance if self.empirical is None else fitted,
            fitted_variance=fitted,
            df_mean=covariance.contrast_df(x),
            df_observation=df,
            use_t=covariance.use_t,
            empirical=self.empirical,
        )

    def _correction(self, refit: ErrorVariance, z: Array) -> tuple[Array, Array]:
        """Return each row's refitted variance over its fitted one, and the df of the first."""
        fitted, covariates = self.fit.variance, self.fit.sample.covariates
        assert fitted is not None and covariates is not None
        rows = covariates.complete_rows(z)
        correction, df = np.full((2, len(z)), np.nan)
        correction[rows], df[rows] = refit.at(fitted.model, z[rows])
        correction[rows] /= self.factor * fitted.model.variances(fitted.params, z[rows])
        return correction, df

    @property
    def factor(self) -> float:
        """What turns the variance function, or one over a known weight, into a variance."""
        variance = self.fit.variance
        return self.scale if variance is None or variance.factor is None else variance.factor

    def fitted_variance(
        self, new: NewRows | None, weights: Any = None, groups: Any = None, z: Any = None
    ) -> tuple[Array | None, Array]:
        """Return the rows' variance covariates, and the variances that the fit gives them."""
        fit = self.fit
        if new is not None:
            covariates = covariates_at(fit, new, groups, z)
            return covariates, self.factor / weights_at(fit, new, covariates, weights)
        if groups is not None or z is not None:
            raise HeteroError("groups= and z= describe new rows, so pass those rows too.")
        covariates = None if fit.variance is None else fit.z
        if weights is not None:
            return covariates, self.factor / weights_at(fit, own_rows(fit), covariates, weights)
        return covariates, self.factor / _function_weights(fit)


def _own_leverage(fit: Fit) -> Array:
    """Return the share of each row's own variance that the fit takes out of its residual."""
    if fit.whitener.blocks is None:
        return fit.hat
    band = Predictor(fit, plain_covariance(fit, fit.scale), fit.scale).band(None)
    return band.mean_variance / band.fitted_variance


def _function_weights(fit: Fit) -> Array:
    """Return the fit's weights; after "loo", those that the whole, unshrunk function gives."""
    variance, known = fit.variance, fit.sample.weights
    if variance is not None and variance.factor is not None:
        shape = variance.model.variances(variance.params, fit.z)
        return (1.0 if known is None else known) / shape
    weights = fit.whitener.precisions
    return np.ones(len(fit.sample)) if weights is None else weights


def own_rows(fit: Fit) -> NewRows:
    """Return the rows of the fit as rows to predict."""
    return NewRows(fit.sample.x, fit.sample.table, fit.sample.labelled)

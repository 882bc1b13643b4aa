"""
FGLS on many responses at once, for the bootstrap.

The replicates share their regressors, so each weighted fit is a small system in the orthonormal
basis of the original fit, where the weights are all near 1. Any replicate that this cannot settle
is refitted in the ordinary way, so every one equals a literal refit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_hetero.design.covariates import Covariates
from sm_hetero.design.grouping import Grouping
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.estimate import fit_sample
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.likelihood import Dense
from sm_hetero.inference.sandwich import (
    MULTIPLIERS,
    Context,
    below_one,
    sandwich_covariance,
)
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import whiten
from sm_hetero.variance.base import LIKELIHOOD_METHODS
from sm_hetero.variance.groups import Groups, group_totals
from sm_hetero.variance.regressions import AuxiliaryRegression, LogVariance

COV_TYPE = "HC-FGLS"
_WIDEST_RATIO = 1e6  # of a replicate's weights to the fit's; past it the small systems lose digits
_PAIR_CELLS = 4_000_000


@dataclass(frozen=True)
class _Batch:
    """Weighted fits, a row for each replicate, in the original fit's whitened coordinates."""

    coefficients: Array
    inverse: Array
    resid: Array
    ratio: Array  # of the replicate's weights to the fit's


class Refitter:
    """Repeats a fit, variance function and all, on responses ``fitted mean + errors``."""

    def __init__(self, fit: Fit) -> None:
        self.fit, sample = fit, fit.sample
        self.q = fit.basis()
        nobs, rank = self.q.shape
        small = nobs * rank**2 <= _PAIR_CELLS
        self._pairs = np.einsum("ij,ik->ijk", self.q, self.q).reshape(nobs, -1) if small else None
        self._weights = np.ones(nobs) if fit.weights is None else fit.weights
        self._known = np.ones(nobs) if sample.weights is None else sample.weights
        self._count = fit.variance.count if fit.variance else 0
        self._h_first = fit.first_stage.hat if self._count else 0.0
        if fit.weights_estimated:
            self._q_first = fit.first_stage.basis()
            self._rounding_ss = fit.first_stage.solution.rounding_ss

    def refit(self, errors: Array) -> tuple[Array, Array]:
        """Return each replicate's change in the coefficients and its errors; NaN if it failed."""
        white = whiten(errors, self.fit.weights)
        with np.errstate(all="ignore"):
            ratio = self._weight_ratios(errors, white)
            settled = _usable(ratio)
            shift, se = self._estimates(self._solve(white, np.where(settled[:, None], ratio, 1.0)))
        for replicate in np.flatnonzero(~settled):
            shift[replicate], se[replicate] = self._literal(errors[replicate])
        return shift, se

    def _literal(self, errors: Array) -> tuple[Array | float, Array | float]:
        fit = self.fit
        assert fit.variance is not None
        sample = replace(fit.sample, y=fit.fitted + errors)
        try:
            again = fit_sample(sample, fit.variance.function, fit.variance.settings)
        except HeteroError:
            return np.nan, np.nan
        if again.variance is None or not again.variance.converged:
            return np.nan, np.nan
        cov = sandwich_covariance(again, COV_TYPE)[0].matrix
        return again.solution.params - fit.solution.params, np.sqrt(cov.diagonal())

    def _grams(self, weights: Array) -> Array:
        """Return Q' diag(w) Q for each row w."""
        rank = self.q.shape[1]
        if self._pairs is not None:
            return (weights @ self._pairs).reshape(-1, rank, rank)
        return np.array([self.q.T @ (self.q * row[:, None]) for row in weights])

    def _leverage(self, batch: _Batch) -> Array:
        if self._pairs is not None:
            return batch.ratio * (batch.inverse.reshape(len(batch.ratio), -1) @ self._pairs.T)
        return batch.ratio * [((self.q @ inverse) * self.q).sum(1) for inverse in batch.inverse]

    def _solve(self, white: Array, ratio: Array) -> _Batch:
        inverse = np.linalg.inv(self._grams(ratio))
        coefficients = np.einsum("bij,bj->bi", inverse, (ratio * white) @ self.q)
        return _Batch(coefficients, inverse, white - coefficients @ self.q.T, ratio)

    def _estimates(self, batch: _Batch) -> tuple[Array, Array]:
        nobs, rank = self.q.shape
        context = Context(nobs, rank, q=self._count, h_first=self._h_first)
        multiplier = MULTIPLIERS[COV_TYPE](below_one(self._leverage(batch)), context)
        meat = self._grams((batch.ratio * batch.resid) ** 2 * multiplier)
        bread = self.fit.solution.root @ batch.inverse
        variances = np.einsum("bij,bij->bi", bread @ meat, bread)
        return batch.coefficients @ self.fit.solution.root.T, np.sqrt(variances)

    def _weight_ratios(self, errors: Array, white: Array) -> Array:
        """Re-estimate the weights, as ratios to the fit's; NaN where a literal refit is needed."""
        variance = self.fit.variance
        if variance is None or not self.fit.weights_estimated:
            return np.ones_like(errors)
        z = self._static_covariates()
        if z is None:
            return np.full_like(errors, np.nan)
        method, relative = variance.settings.method, self._known / self._weights
        resid = errors * np.sqrt(self._known)
        resid = resid - (resid @ self._q_first) @ self._q_first.T
        if method in LIKELIHOOD_METHODS and z.ndim > 1:
            ratio = relative / (resid**2).mean(axis=1, keepdims=True)
        else:
            ratio = relative / self._two_step(z, resid)
        if method == "twostep":
            return ratio
        active = np.flatnonzero(_usable(ratio))
        for _ in range(variance.settings.maxiter):
            if not active.size:
                break
            batch = self._solve(white[active], ratio[active])
            if method == "iterate":
                updated = relative / self._two_step(z, batch.resid * np.sqrt(relative))
            else:
                updated = batch.ratio / self._scoring_step(z, batch, method == "reml")
            moving = np.abs(updated / batch.ratio - 1).max(axis=1) > variance.settings.tol
            ratio[active] = updated
            active = active[moving & _usable(updated)]
        ratio[active] = np.nan
        return ratio

    def _static_covariates(self) -> Array | None:
        """Return the group numbers or covariates, if the function can take a batch with them."""
        assert self.fit.variance is not None
        function, covariates = self.fit.variance.function, self.fit.sample.covariates
        if isinstance(covariates, Grouping):
            pooled = isinstance(function, Groups) and function.estimate == "residuals"
            return covariates.codes if pooled else None
        assert isinstance(covariates, Covariates)
        # A user's subclass of a built-in function may not know about batches.
        built_in = type(function).__module__.startswith("sm_hetero.")
        batches = built_in and isinstance(function, AuxiliaryRegression)
        return covariates.values if batches and not covariates.needs_fit else None

    @cached_property
    def _log_variance_design(self) -> Dense:
        variance, z = self.fit.variance, self._static_covariates()
        assert variance and isinstance(variance.function, LogVariance) and z is not None
        return Dense.of(variance.function._design(z))

    def _two_step(self, z: Array, resid: Array) -> Array:
        assert self.fit.variance is not None
        function = self.fit.variance.function
        variances = function.variance(function.fit(z, resid), z)
        if isinstance(function, AuxiliaryRegression):
            useless = function._useless(resid, self._rounding_ss)
            if useless is not None:
                variances[useless.any(axis=1)] = np.nan
        return variances

    def _scoring_step(self, z: Array, batch: _Batch, restricted: bool) -> Array:
        """Return the factor by which one step up the likelihood multiplies each variance."""
        squares = batch.ratio * batch.resid**2
        freedom = 1 - self._leverage(batch) if restricted else np.ones(len(z))
        if z.ndim == 1:
            return (group_totals(z, squares) / group_totals(z, freedom))[:, z]
        dense = self._log_variance_design
        step = dense.expand(dense.solve(dense.reduce(squares - freedom)))
        # Full scoring steps overshoot when the errors have heavy tails.
        return np.exp(step / (1.25 + np.abs(step).max(axis=1, keepdims=True) / 2))


def _usable(ratio: Array) -> Array:
    return (ratio.min(axis=1) * _WIDEST_RATIO > ratio.max(axis=1)) & (ratio[:, 0] > 0)

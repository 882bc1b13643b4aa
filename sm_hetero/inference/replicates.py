"""
FGLS on many responses at once, for the bootstrap.

The replicates share their regressors, so the methods of estimation can take them as one batch. Any
replicate that the batch cannot settle is refitted alone, so every one equals a literal refit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_hetero.errors import HeteroError
from sm_hetero.estimation.estimate import fit_sample
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.methods import method_for
from sm_hetero.estimation.problem import Problem
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.dependence import clustered, dependent_covariance
from sm_hetero.inference.sandwich import MULTIPLIERS, Context, below_one, sandwich_covariance
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import Basis
from sm_hetero.linalg.weighted import ReplicateFit, ReplicateRows

COV_TYPE = "HC-FGLS"


class Refitter:
    """Repeats a fit, variance function and all, on responses ``fitted mean + errors``."""

    def __init__(self, fit: Fit, clusters: Array | None = None) -> None:
        self.fit = fit
        self._dependence = None if clusters is None else clustered(fit, clusters)
        self._rows = _rows_about(fit, fit.fitted)
        if fit.weights_estimated:
            self._first_rows = _rows_about(fit.first_stage, fit.fitted)

    def covariance(self, fit: Fit) -> Covariance:
        """Return the covariance that studentizes the fit, or a refit of it."""
        if self._dependence is None:
            return sandwich_covariance(fit, COV_TYPE)
        units = self._dependence.units if fit is self.fit else ()  # a refit has nothing new to tell
        return dependent_covariance(fit, "cluster", replace(self._dependence, units=units))

    def refit(self, errors: Array) -> tuple[Array, Array]:
        """Return each replicate's change in the coefficients and its errors; NaN if it failed."""
        if self.fit.sample.absorbed:  # a batch knows nothing of absorbed effects
            shift, se = np.swapaxes([self._literal(own) for own in errors], 0, 1)
            return shift, se
        rows = self._rows.with_errors(errors)
        with np.errstate(all="ignore"):
            variance = self._variances(rows, errors) if self.fit.weights_estimated else None
            batch = rows.solve(variance)
            shift, se = batch.shift @ self.fit.solution.root.T, self._standard_errors(batch)
        for replicate in np.flatnonzero(np.isnan(batch.shift).any(axis=1)):
            shift[replicate], se[replicate] = self._literal(errors[replicate])
        return shift, se

    def _variances(self, rows: ReplicateRows, errors: Array) -> Array:
        """Estimate each replicate's variances; NaN where a literal refit is needed."""
        fit = self.fit
        assert fit.variance is not None
        model, settings = fit.variance.model, fit.variance.settings
        first = self._first_rows.with_errors(errors).solve()
        problem = Problem(fit.sample, model, rows, fit.z, first)
        if not model.traits.takes_batches:
            return np.full_like(errors, np.nan)
        outcome = method_for(problem, settings.method).run(problem, settings.maxiter, settings.tol)
        if outcome.converged.all():
            return outcome.variance
        return np.where(outcome.converged[:, None], outcome.variance, np.nan)

    def _literal(self, errors: Array) -> tuple[Array, Array]:
        fit, variance = self.fit, self.fit.variance
        sample = replace(fit.sample, y=fit.fitted + errors)
        failed = np.full(len(sample.names), np.nan)
        try:
            again = fit_sample(
                sample, *((variance.function, variance.settings) if variance else ())
            )
        except HeteroError:
            return failed, failed
        if again.variance is not None and not again.variance.converged:
            return failed, failed
        cov = self.covariance(again).matrix
        return again.solution.params - fit.solution.params, np.sqrt(cov.diagonal())

    def _standard_errors(self, batch: ReplicateFit) -> Array:
        bread = self.fit.solution.root @ batch.inverse
        return np.sqrt(((bread @ self._meat(batch)) * bread).sum(axis=-1))

    def _meat(self, batch: ReplicateFit) -> Array:
        fit, basis, scores = self.fit, batch.rows.basis, batch.ratio * batch.whitened_resid
        if self._dependence is not None:
            return np.array([self._dependence.products(basis.q * own[:, None]) for own in scores])
        count = fit.variance.self_weighting if fit.variance else 0
        h_first = fit.first_stage.hat if count else 0.0
        context = Context(len(fit.sample), batch.rank, q=count, h_first=h_first)
        multiplier = MULTIPLIERS[COV_TYPE](below_one(batch.leverage), context)
        return basis.gram(scores**2 * multiplier)


def _rows_about(fit: Fit, mean: Array) -> ReplicateRows:
    """Return rows on a solved fit's basis, as yet with no responses."""
    weights = fit.whitener.row_weights("bootstrap()")
    weights = np.ones(len(mean)) if weights is None else weights
    known = 1.0 if fit.sample.weights is None else fit.sample.weights
    return ReplicateRows(Basis(fit.basis()), mean, np.sqrt(weights), known / weights, np.empty(0))

"""A candidate model for the report's advice, scored by the original response's likelihood."""

from __future__ import annotations

from collections import ChainMap
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sm_hetero.correlation.whitener import Correlated
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.mask import RowMask
from sm_hetero.design.sample import Extras, Sample
from sm_hetero.design.time import Times
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.totals import log_likelihood
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.whitener import Weights, Whitener
from sm_hetero.report.forms import POWERS, Change
from sm_hetero.selection.variance_choice import fit_candidate
from sm_hetero.variance.base import VarianceFunction, input_of
from sm_hetero.variance.constant import Constant
from sm_hetero.variance.known import KnownVariance

# Remedies are chosen on at most this many rows, which show any gain that is large enough to matter.
MOST_ROWS = 5_000


@dataclass(frozen=True, eq=False)
class Trial:
    """A fit, with the groups on its rows and the changes that led to it from the user's model."""

    fit: Fit
    groups: Grouping | None = None  # whose spread or mean may differ
    clusters: Grouping | None = None  # whose rows may be correlated
    times: Times | None = None  # if a column says when each row was observed
    changes: tuple[Change, ...] = ()
    function: VarianceFunction | None = None
    method: str = ""  # by which the user estimated it
    is_trimmed: bool = False  # whether the user has already dropped some rows by name
    log_jacobian: float | None = None  # if a change has transformed the response

    @cached_property
    def view(self) -> View:
        """The fit, with what the diagnostics derive from it."""
        return View(self.fit)

    @property
    def sample(self) -> Sample:
        """The rows and columns of the fit."""
        return self.fit.sample

    @cached_property
    def row_by_row(self) -> Trial:
        """The same model and variances without any correlation, which mixes the rows."""
        if self.sample.subjects is None:
            return self
        fit = Fit.at(replace(self.sample, subjects=None), Weights(self.fit.whitener.precisions))
        return replace(self, fit=fit)

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log likelihood of the response as the user has it."""
        fit, fixed = self.fit, self.fit.whitener.is_absolute
        llf = log_likelihood(fit.solution.ssr, len(fit.sample), fit.whitener.log_det, fixed=fixed)
        return -2 * (llf + (self.log_jacobian or 0))

    @property
    def freed(self) -> list[KnownVariance | None]:
        """The one remedy for variances that are wholly known: an excess, or an estimated scale."""
        if isinstance(own := self.function, KnownVariance):
            return [] if own.excess else [replace(own, excess=True)]
        return [None] if own is None and self.fit.whitener.is_absolute else []

    def criterion(self, bic: bool = False) -> float:
        """Return the AIC, or else the BIC, by which ``select_variance`` ranks."""
        penalty = np.log(len(self.sample)) if bic else 2
        beyond_scale = self.fit.variance.beyond_scale if self.fit.variance else 0
        return self.deviance + penalty * (self.fit.solution.rank + beyond_scale)

    def on_rows(self, rows: Array) -> Trial:
        """Fit some of the rows, at the weights that they have."""
        fit = _usable(Fit.at(self.sample.take(rows), self.fit.whitener.take(rows)))
        groups, clusters = (part and part.take(rows) for part in (self.groups, self.clusters))
        times = self.times and self.times.take(rows)
        return replace(self, fit=fit, groups=groups, clusters=clusters, times=times)

    def thinned(self, without: Array | tuple[()] = ()) -> Trial:
        """Keep at most ``MOST_ROWS`` rows, and none of those in ``without``."""
        rows = self.drawn[~np.isin(self.drawn, without)]
        return self if len(rows) == len(self.sample) else self.on_rows(rows)

    @cached_property
    def drawn(self) -> Array:
        """The rows that the remedies are chosen on: always the same ones, in their order."""
        rng, nobs = np.random.default_rng(0), len(self.sample)
        if nobs <= MOST_ROWS:
            return np.arange(nobs)
        factors = [*self.sample.absorbed.factors, self.clusters]
        levels = max(filter(None, factors), key=len, default=None)
        if levels is None or len(levels) < MOST_ROWS / 20:
            return np.sort(rng.choice(nobs, MOST_ROWS, replace=False))
        # A row shows nothing without others of its level, so whole levels are drawn.
        drawn = rng.permutation(len(levels))[: max(len(levels) * MOST_ROWS // nobs, 50)]
        return np.sort(rng.permutation(np.flatnonzero(np.isin(levels.codes, drawn)))[:MOST_ROWS])

    def changed(self, change: Change) -> Trial:
        """Change the mean at fixed weights; a transformed response keeps only the known ones."""
        sample = change.applied(self.sample, self.groups)
        trial = replace(self, changes=(*self.changes, change))
        if change.transform:
            fit = Fit.at(sample, self._whitener(sample.weights, self))
            # A root is vertical at 0, so zeros take its chord across as large a share of the rest.
            y, power = self.sample.y, POWERS[change.transform]
            y = np.where(y > 0, y, np.quantile(y[y > 0], np.mean(y == 0)) / 4)
            slopes = (power - 1) * np.log(y) + np.log(abs(power) or 1)
            return replace(trial, fit=_usable(fit), function=None, log_jacobian=slopes.sum())
        # It is still charged for the parameters behind its weights.
        fit = self.fit.with_mean(sample).with_variance(self.fit.variance)
        return replace(trial, fit=_usable(fit))

    def _whitener(self, weights: Array | None, rows: Trial) -> Whitener:
        """Put other weights beside any correlation that some rows have."""
        if isinstance(own := rows.fit.whitener, Correlated):
            return Correlated(Weights(weights), own.mixing)
        return Weights(weights, self.fit.whitener.is_absolute)

    def estimated(self) -> Trial:
        """Estimate the variance function again by likelihood, or else hold the weights."""
        if self.function is not None:
            with suppress(HeteroError):
                return replace(self, fit=_usable(fit_candidate(self.sample, self.function)))
        return self.with_variance(None) if self.sample.subjects and not self.function else self

    def with_variance(self, function: VarianceFunction | None) -> Trial:
        """Fit another variance function by likelihood, along with any correlation."""
        fitted = function or (Constant() if self.sample.subjects else None)
        fit = fit_candidate(_reading(self.sample, fitted), fitted)
        return replace(self, fit=_usable(fit), function=function)

    def extended_to(self, whole: Trial) -> Trial:
        """Fit all the rows of the user's model with these remedies, and no new variance fit."""
        sample = whole.sample
        if len(sample) == len(self.sample):
            return self
        for change in self.changes:
            sample = change.applied(sample, whole.groups)
        whitener = whole.fit.whitener if self.function else self._whitener(sample.weights, whole)
        if self.function is not None and self.fit.variance is not None:
            sample = _reading(sample, self.function)
            known = 1.0 if sample.weights is None else sample.weights
            whitener = self._whitener(known / self._variances(sample), whole)
        fit = _usable(Fit.at(sample, whitener))
        return replace(whole, fit=fit, changes=self.changes, function=self.function)

    def _variances(self, sample: Sample) -> Array:
        """Evaluate the fitted variance function, and hold it within the range that it had."""
        fitted, known, new = self.fit.variance, self.sample.covariates, sample.covariates
        weights = self.fit.whitener.precisions
        assert fitted is not None and new is not None and weights is not None
        own = (1.0 if self.sample.weights is None else self.sample.weights) / weights
        if isinstance(new, Grouping) and isinstance(known, Grouping):
            z = known.labels.get_indexer(new.labels)[new.codes]
            return np.where(z < 0, own.max(), fitted.function.variance(fitted.params, z))
        assert not isinstance(new, Grouping)
        if new.needs_fit and sample.absorbed:  # other rows have levels that this fit lacks
            new = new.at(sample.table, Fit.of(sample).fitted)
        elif new.needs_fit:
            new = new.at(sample.table, sample.x @ fitted.mean_params)
        if new.values is None or new.values.shape[1] != len(getattr(known, "names", ())):
            raise EstimationError("The variance function lacks a level that other rows have.")
        with np.errstate(all="ignore"):
            variances = fitted.function.variance(fitted.params, new.values)
        return np.fmin(np.fmax(variances, own.min()), 1e6 * own.max())


def _usable(fit: Fit) -> Fit:
    if fit.df_resid < 2 or fit.solution.is_exact:
        raise EstimationError("Too little is left of the residuals to judge this model.")
    return fit


def _reading(sample: Sample, function: VarianceFunction | None) -> Sample:
    """Give a sample the covariates that a variance function reads."""
    bare = replace(sample, covariates=None)
    if function is None:
        return bare
    mask = RowMask(replace(sample.table, scope=ChainMap({"np": np}, sample.captured)), "raise")
    extras = Extras(mask, None, input_of(function))
    return replace(extras.attach(replace(bare, table=mask.close())), subjects=sample.subjects)

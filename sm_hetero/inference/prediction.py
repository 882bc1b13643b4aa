"""The arithmetic of a prediction: its mean, its two variances, and their degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from sm_hetero.design.grouping import Grouping
from sm_hetero.design.new_rows import NewRows
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.predict import covariates_at, weights_at
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.kenward_roger import KenwardRoger
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class Band:
    """The predictions at some rows, with all that their intervals need."""

    mean: Array
    mean_variance: Array
    error_variance: Array  # of one new observation, or of the mean of its replicates
    df_mean: Array | float
    df_observation: Array | float
    use_t: bool

    @property
    def se_observation(self) -> Array:
        """The standard deviation of a new observation about the predicted mean."""
        return np.sqrt(self.mean_variance + self.error_variance)

    def margin(self, tail: float) -> Array:
        """Return the distance above the mean that a new observation exceeds with this chance."""
        return upper_quantile(tail, self.df_observation, self.use_t) * self.se_observation


def upper_quantile(tail: float, df: Array | float, use_t: bool) -> Array | float:
    """Return the point of t, or of the normal, that has the probability ``tail`` above it."""
    return stats.t.isf(tail, df) if use_t else stats.norm.isf(tail)


@dataclass(frozen=True, eq=False)
class Predictor:
    """
    A fit, with the covariance, scale and residual df that its results report.

    In its methods ``new`` is None for the rows of the fit, and ``weights``, ``groups`` and ``z``
    are as in ``get_prediction``.
    """

    fit: Fit
    covariance: Covariance
    scale: float
    df_resid: float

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
        covariance = self.covariance
        x = self.fit.sample.x if new is None else new.x
        covariates, variance = self.fitted_variance(new, weights, groups, z)
        variance = variance / replicates
        df: Array | float = self.df_resid
        if isinstance(covariance.rule, KenwardRoger):
            df = covariance.rule.of_observations(x @ covariance.root, variance, covariates)
        return Band(
            mean=x @ self.fit.solution.params,
            mean_variance=covariance.variances(x),
            error_variance=variance,
            df_mean=covariance.contrast_df(x),
            df_observation=df,
            use_t=covariance.use_t,
        )

    def fitted_variance(
        self, new: NewRows | None, weights: Any = None, groups: Any = None, z: Any = None
    ) -> tuple[Array | None, Array]:
        """Return the rows' variance covariates, and the variances that the fit gives them."""
        fit = self.fit
        if new is not None:
            covariates = covariates_at(fit, new, groups, z)
            return covariates, self.scale / weights_at(fit, new, covariates, weights)
        if groups is not None or z is not None:
            raise HeteroError("groups= and z= describe new rows, so pass those rows too.")
        own = fit.sample.covariates
        covariates = own.codes if isinstance(own, Grouping) else getattr(own, "values", None)
        if weights is not None:
            return covariates, self.scale / weights_at(fit, own_rows(fit), covariates, weights)
        own_weights = np.ones(len(fit.sample)) if fit.weights is None else fit.weights
        return covariates, self.scale / own_weights


def own_rows(fit: Fit) -> NewRows:
    """Return the rows of the fit as rows to predict."""
    return NewRows(fit.sample.x, fit.sample.table, fit.sample.labelled)

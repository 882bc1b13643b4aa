"""Predictions, with intervals from the variance model at the new rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats
from statsmodels.regression.linear_model import PredictionResults

from sm_hetero.design.grouping import Grouping
from sm_hetero.design.new_rows import NewRows
from sm_hetero.errors import HeteroError, check_alpha, warn
from sm_hetero.estimation.predict import covariates_at, variance_needs_regressors, weights_at
from sm_hetero.inference.kenward_roger import KenwardRoger
from sm_hetero.linalg.qr import Array
from sm_hetero.models.base_results import BaseResults


class Prediction(PredictionResults):
    """statsmodels' prediction results, where a new observation may have its own df."""

    df_obs: Any

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Return the intervals of the mean, or with ``obs`` those of a new observation."""
        check_alpha(alpha)
        shape = (self.df_obs if obs else self.df,) if self.dist is stats.t else ()
        half = self.dist.isf(alpha / 2, *shape) * (self.se_obs if obs else self.se_mean)
        return np.column_stack([self.predicted_mean - half, self.predicted_mean + half])


class Predictions(BaseResults):
    """Adds prediction."""

    def _new_rows(self, exog: Any, transform: bool) -> NewRows:
        new = NewRows.read(self._solved.sample, exog, transform)
        if (lost := np.unique(np.nonzero(self._solved.solution.breaks(new.x))[0])).size:
            warn(
                f"The regressors were exactly collinear in the fit, but are not in "
                f"{new.table.name_rows(lost)}, so the data do not determine that prediction."
            )
        return new

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """
        Predict the mean.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows. By default, those of the fit.
        transform : bool
            Whether to apply the formula. If not, ``exog`` holds rows of the design matrix.

        Returns
        -------
        Series or ndarray
        """
        if exog is None:
            return self.fittedvalues
        new = self._new_rows(exog, transform)
        return new.label(new.x @ self.params, "prediction")

    def _rows_to_predict(
        self, exog: Any, transform: bool, weights: Any, groups: Any, z: Any, mean: bool = True
    ) -> tuple[NewRows, Array | None, Array]:
        """Return the rows, their variance covariates, and their error variances."""
        if exog is not None:
            sample = self._solved.sample
            if mean or not (transform and sample.recipe) or variance_needs_regressors(sample):
                new = self._new_rows(exog, transform)
            else:
                new = NewRows.without_regressors(sample, exog)
            covariates = covariates_at(self._solved, new, groups, z)
            return new, covariates, self.scale / weights_at(self._solved, new, covariates, weights)
        if groups is not None or z is not None:
            raise HeteroError("groups= and z= describe new rows, so pass those rows too.")
        fit = self._fit
        sample, own = fit.sample, fit.sample.covariates
        new = NewRows(sample.x, sample.table, sample.labelled)
        covariates = own.codes if isinstance(own, Grouping) else getattr(own, "values", None)
        if weights is not None:
            return new, covariates, self.scale / weights_at(fit, new, covariates, weights)
        return new, covariates, self.scale / self.model.weights

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        weights: Any = None,
        row_labels: Any = None,
        *,
        groups: Any = None,
        z: Any = None,
    ) -> Prediction:
        """
        Predict, with intervals for the mean and for a new observation.

        A new observation's variance comes from the variance model at its own row.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, with the columns that the formula, the variance function and the known
            weights use. By default, the rows of the fit.
        transform : bool
            Whether to apply the formula. If not, ``exog`` holds rows of the design matrix.
        weights : str, float or array_like, optional
            The new rows' known weights, if the model's cannot be looked up by name.
        row_labels : array_like, optional
            Labels for the rows, in place of their index.
        groups, z : array_like, optional
            The new rows' groups or variance covariates, if the model was given them as values.

        Returns
        -------
        PredictionResults
            Call ``summary_frame()`` for a table.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit()
        >>> frame = res.get_prediction({"X1": [4500, 4500], "Region": [3, 4]}).summary_frame()
        >>> (frame.obs_ci_upper - frame.obs_ci_lower).round().tolist()
        [75.0, 270.0]
        """
        new, covariates, noise = self._rows_to_predict(exog, transform, weights, groups, z)
        covariance = self._covariance
        mean, variance = new.x @ self.params, covariance.variances(new.x)
        if (gaps := np.isnan(variance + noise)).any():
            why = covariance.warning or "An input is missing there."
            warn(f"The interval is NaN in {new.table.name_rows(gaps)}. {why}")
        labels = new.table.index if row_labels is None else row_labels
        df = covariance.contrast_df(new.x)
        prediction = Prediction(mean, variance, noise, df, "t" if self.use_t else "norm", labels)
        prediction.df_obs = self.df_resid
        if isinstance(covariance.rule, KenwardRoger):
            directions = new.x @ covariance.root
            prediction.df_obs = covariance.rule.of_observations(directions, noise, covariates)
        return prediction

"""Predictions, with intervals from the variance model at the new rows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import PredictionResults

from sm_hetero.arguments import checked
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.response import ResponseTransform
from sm_hetero.errors import check_option, warn
from sm_hetero.estimation.predict import mean_at, undetermined_rows, variance_needs_regressors
from sm_hetero.estimation.residual_distribution import ResidualDistribution
from sm_hetero.inference.cov_types import COV_TYPES
from sm_hetero.inference.prediction import ERRORS, Band, Predictor, own_rows
from sm_hetero.inference.smearing import smeared
from sm_hetero.linalg.qr import Array
from sm_hetero.models.base_results import BaseResults, Vector


@checked
class PredictionIntervals(PredictionResults):
    """statsmodels' prediction results, where a new observation has its own df."""

    def __init__(
        self,
        band: Band,
        row_labels: Any,
        note: str = "",
        back: tuple[ResponseTransform, Band] | None = None,
    ) -> None:
        self._transform: ResponseTransform | None
        self._transform, shown = back or (None, band)  # what is shown is in the original units
        dist = "t" if band.use_t else "norm"
        super().__init__(
            shown.mean, shown.mean_variance, shown.error_variance, band.df_mean, dist, row_labels
        )
        self.df_obs, self._band, self._shown, self._note = band.df_observation, band, shown, note

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """
        Return the intervals of the mean, or those of a new observation.

        Parameters
        ----------
        obs : bool
            Whether the intervals are for a new observation.
        alpha : float
            One less the confidence level.

        Returns
        -------
        ndarray
            The lower limits, and the upper.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit()
        >>> res.get_prediction({"X1": [4500], "Region": [3]}).conf_int(obs=True).shape
        (1, 2)
        """
        transform = self._transform
        if obs:
            if self._note:
                warn(self._note)
            centre, ends = self._band.mean, self._band.limits(alpha)
        else:
            centre, half = self._shown.mean, self._shown.mean_margin(alpha / 2)
            if transform:  # an estimate is more nearly normal on the scale of the fit
                centre = transform.apply(centre)
                half = half / np.abs(transform.derivative(centre))
            ends = centre - half, centre + half
        return np.column_stack(transform.limits(centre, *ends) if transform else ends)


@checked
class Predictions(BaseResults):
    """Adds prediction."""

    @property
    def _predictor(self) -> Predictor:
        return Predictor(self._solved, self._covariance, self.scale)

    @cached_property
    def _held_out(self) -> ResidualDistribution | None:
        return self._predictor.assuming("empirical").empirical

    @cached_property
    def _skew_note(self) -> str:
        fit = self._solved
        if fit.solution.is_exact or not (len(fit.sample) or fit.rows.distributions):
            return ""
        return self._predictor.distribution("standardized").skew_note()

    @property
    def _has_simple_covariance(self) -> bool:
        """Whether the covariance follows from a variance for each row."""
        return COV_TYPES[self.cov_type].independent_rows and self._covariance.rule is None

    def _new_rows(self, exog: Any, transform: bool) -> NewRows:
        new = NewRows.read(self._solved.sample, exog, transform)
        if (lost := undetermined_rows(self._solved, new)).any():
            warn(
                f"The regressors were exactly collinear in the fit, but are not in "
                f"{new.table.name_rows(lost)}, so the data do not determine that prediction."
            )
        return new

    def predict(self, exog: Any = None, transform: bool = True) -> Vector:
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

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit()
        >>> res.predict({"X1": [4000, 5000]}).size
        2
        """
        if exog is None:
            return self.fittedvalues
        new = self._new_rows(exog, transform)
        return new.label(
            mean_at(self._solved.sample, new, self._solved.solution.coefficients), "prediction"
        )

    def _rows_to_predict(
        self, exog: Any, transform: bool, weights: Any, groups: Any, z: Any, mean: bool = True
    ) -> tuple[NewRows, Array | None, Array]:
        """Return the rows, their variance covariates, and their error variances."""
        sample = self._solved.sample
        if exog is None:
            return own_rows(self._fit), *self._predictor.fitted_variance(None, weights, groups, z)
        if mean or not (transform and sample.recipe) or variance_needs_regressors(sample):
            new = self._new_rows(exog, transform)
        else:
            new = NewRows.without_regressors(sample, exog)
        return new, *self._predictor.fitted_variance(new, weights, groups, z)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        weights: Any = None,
        row_labels: Any = None,
        *,
        groups: Any = None,
        z: Any = None,
        errors: str = "normal",
        back_transform: bool = False,
    ) -> PredictionIntervals:
        """
        Predict, with intervals for the mean and for a new observation.

        A new observation's variance comes from the variance model at its own row. Under
        ``"HC-FGLS"`` and ``"kenward-roger"``, its interval allows for the estimation of that model.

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
        errors : {"normal", "empirical"}
            Where the limits of a new observation come from. ``"empirical"`` takes quantiles of the
            standardized residuals, so that the limits are as lopsided as the data. It needs
            2/alpha - 1 rows. ``"normal"`` limits warn if the residuals are plainly skewed.
        back_transform : bool
            Whether to undo a log, a square root or a reciprocal on the left of the formula. The
            mean is then that of the response itself, found by smearing the residuals.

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
        check_option("errors", errors, ERRORS)
        undone = ResponseTransform.of(self._solved.sample) if back_transform else None
        if self._solved.sample.absorbed and not self._has_simple_covariance:
            explicit = self._with_dummies(f"get_prediction() under cov_type={self.cov_type!r}")
            return explicit.get_prediction(
                exog,
                transform,
                weights,
                row_labels,
                groups=groups,
                z=z,
                errors=errors,
                back_transform=back_transform,
            )
        new = None if exog is None else self._new_rows(exog, transform)
        table = self._fit.sample.table if new is None else new.table
        predictor = replace(
            self._predictor, empirical=None if errors == "normal" else self._held_out
        )
        band = predictor.band(new, weights, groups=groups, z=z)
        if predictor.refits and predictor.refit is None:
            warn(
                "These results were saved without their data by an earlier release, so the "
                "intervals of a new observation take the estimated variance as known. Fit again."
            )
        caution = predictor.caution(new, lambda blind: f"the mean in {table.name_rows(blind)}")
        if (gaps := np.isnan(band.se_observation)).any():
            why = caution or "An input is missing there."
            fitted = predictor.fitted_variance(new, weights, groups, z)[1]
            if not np.isnan(band.mean_variance + fitted).any():
                why = "The variance function, refitted for prediction, is not positive there."
                why += f" {caution}"
            warn(f"The interval is NaN in {table.name_rows(gaps)}. {why}".strip())
        elif caution:
            warn(caution)
        back = None
        if undone:
            residuals = predictor.distribution("standardized", "back_transform=True")
            back = undone, smeared(band, undone, residuals, table)
        note = self._skew_note if errors == "normal" else ""
        return PredictionIntervals(
            band, table.index if row_labels is None else row_labels, note, back
        )

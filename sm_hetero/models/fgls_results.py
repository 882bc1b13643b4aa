"""The results of FGLS: what they add about the variances and the correlation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.noted_table import with_notes
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import VarianceFit
from sm_hetero.inference.correlation import error_covariance, subjects_of
from sm_hetero.inference.significance import HypothesisTest
from sm_hetero.inference.variance_model import q_test, variance_inference
from sm_hetero.models.base_results import Vector
from sm_hetero.models.results import WLSResults


@checked
class FGLSResults(WLSResults):
    """
    The results of :class:`FGLS`: :class:`WLSResults` at the final weights, and the variance model.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'")
    >>> smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit().variance_table().round(3)
            nobs  variance  relative_sd
    Region
    1          9  1632.502        1.177
    2         12  2658.521        1.503
    3         16   266.062        0.475
    4         12  1036.825        0.938
    """

    @property
    def _variance(self) -> VarianceFit:
        assert self._solved.variance is not None
        return self._solved.variance

    @property
    def variance_params(self) -> pd.Series:
        """The variance function's parameters; for groups, their variances."""
        return pd.Series(self._variance.params, self._variance.labels, copy=True)

    @property
    def fitted_variance(self) -> Vector:
        """Each row's variance in the response's units: ``scale`` over its weight, but for "loo"."""
        return self._rows_to_predict(None, True, None, None, None)[2]

    @property
    def converged(self) -> bool:
        """Whether the iteration converged; always true of a two-step fit."""
        return self._variance.converged

    @property
    def iterations(self) -> int:
        """How many times the variance parameters were updated."""
        return self._variance.iterations

    @property
    def llf_reml(self) -> float:
        """The restricted log likelihood at the final weights, as ``nlme::gls`` reports it."""
        return self._totals.llf_reml

    @cached_property
    def ols_results(self) -> WLSResults:
        """The first stage: OLS, or WLS at the known weights, with independent errors."""
        return self.model._first_stage()

    def variance_table(self) -> pd.DataFrame:
        """
        Tabulate the variance model.

        Returns
        -------
        DataFrame
            For groups, a row each with ``nobs``, ``variance`` and ``relative_sd``, the root of the
            variance over the first stage's mean squared residual. Otherwise a row for each
            parameter with ``coef``, ``se``, its ratio and ``pvalue``; ``coef`` alone if the
            function gives no standard errors. Under a robust ``cov_type`` those are sandwiches.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit()
        >>> res.variance_table().nobs.tolist()
        [9, 12, 16, 13]
        """
        sandwich = None if self._variance.cov is None else self._variance_sandwich
        inference = variance_inference(self._solved, sandwich)
        table = inference.table()
        return with_notes(table, [inference.assumption()]) if "se" in table else table

    def variance_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Return confidence intervals for ``variance_params``.

        A group's variance is read against chi-square. After ML or REML, :class:`LogLinear` and
        :class:`Power` get Wald intervals from the observed information, as in nlme, and the other
        functions get profile-likelihood intervals. All these assume normal errors. After a
        two-step regression they are that regression's t intervals, and after ``"loo"`` Wald's.
        Under a robust ``cov_type`` they come from a sandwich, and do not assume normal errors; a
        note says if the tails are too heavy even for that.
        The excess of :class:`KnownVariance` gets the Q-profile interval, whatever the method.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each parameter or group, with ``lower`` and ``upper``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit("reml")
        >>> res.variance_conf_int().columns.tolist()
        ['lower', 'upper']
        """
        inference = variance_inference(self._solved, self._variance_sandwich)
        return with_notes(
            inference.intervals(alpha), [inference.assumption(), inference.shortfall()]
        )

    def variance_test(self) -> HypothesisTest:
        """
        Test a constant variance against the fitted variance model.

        Returns
        -------
        HypothesisTest
            A likelihood-ratio test after ML or REML, else a Wald test. Both assume normal errors.
            Under a robust ``cov_type`` it is a Wald test that does not.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit("reml")
        >>> res.variance_test().df
        3
        """
        return variance_inference(self._fit, self._variance_sandwich).test()

    @property
    def correlation_params(self) -> pd.Series:
        """The correlations of the errors, by name; empty if the errors are independent."""
        found = self._solved.correlation
        return found.params if found else pd.Series(dtype=float)

    def correlation_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Return confidence intervals for ``correlation_params``.

        They are Wald intervals for Fisher's z, from the observed information, as in nlme. They
        assume normal errors, and are NaN for a correlation on its bound.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each correlation, with ``lower`` and ``upper``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import sm_hetero as smh
        >>> firms = sm.datasets.grunfeld.load_pandas().data
        >>> res = smh.fgls("invest ~ value", firms, correlation=smh.AR1("firm", "year")).fit()
        >>> res.correlation_conf_int().columns.tolist()
        ['lower', 'upper']
        """
        subjects_of(self._solved, "correlation_conf_int()")
        return self._solved.correlation_with_se.intervals(alpha)

    def error_covariance(self, subject: Any = None) -> pd.DataFrame:
        """
        Return the fitted covariance of one subject's errors.

        Parameters
        ----------
        subject : label, optional
            One of the fit's subjects. Leave it out if the rows are one series.

        Returns
        -------
        DataFrame
            Labelled by the subject's times, in order; without ``time``, by its rows' labels.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import sm_hetero as smh
        >>> firms = sm.datasets.grunfeld.load_pandas().data
        >>> res = smh.fgls("invest ~ value", firms, correlation=smh.AR1("firm", "year")).fit()
        >>> res.error_covariance("IBM").shape
        (20, 20)
        """
        return error_covariance(self._fit, self._predictor.fitted_variance(None)[1], subject)

    @property
    def i_squared(self) -> float:
        """I²: the share of a typical row's variance beyond the known one; NaN if none is known."""
        found = self._variance.heterogeneity
        return found.i_squared if found else float("nan")

    def goodness_of_fit(self) -> HypothesisTest:
        """
        Test whether the rows scatter more than their known variances say.

        Returns
        -------
        HypothesisTest
            Cochran's Q, the chi-square of physics: the weighted sum of squares of the fit without
            any excess. Its note gives ``i_squared``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> labs = {"g": [9.79, 9.81, 9.86], "se": [0.01, 0.01, 0.02]}
        >>> res = smh.fgls("g ~ 1", labs, variance=smh.KnownVariance("se**2")).fit()
        >>> round(res.goodness_of_fit().statistic, 1)
        10.0
        """
        if self._variance.heterogeneity is None:
            raise HeteroError(
                f"goodness_of_fit() needs known variances, but {self._variance.function!r} takes "
                "them from the residuals. Fit with variance=KnownVariance(v), or use lack_of_fit()."
            )
        return q_test(self._variance.heterogeneity)

    def predict_variance(
        self,
        new: Any = None,
        *,
        transform: bool = True,
        weights: Any = None,
        groups: Any = None,
        z: Any = None,
    ) -> Vector:
        """
        Return the variance of the response at new rows.

        Parameters
        ----------
        new : DataFrame, dict or array_like, optional
            New rows, with the columns that the variance function and the known weights use. By
            default, the rows of the fit.
        transform, weights, groups, z
            As for :meth:`get_prediction`.

        Returns
        -------
        Series or ndarray

        Examples
        --------
        >>> import sm_hetero as smh
        >>> edu = smh.datasets.education().query("State != 'AK'")
        >>> res = smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit()
        >>> res.predict_variance({"Region": [2, 3]}).round().tolist()
        [2360.0, 236.0]
        """
        rows, _, variance = self._rows_to_predict(new, transform, weights, groups, z, mean=False)
        return rows.label(variance, "variance")

"""The model classes: statsmodels' OLS and WLS on our sample and kernel, and FGLS."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from statsmodels.regression import linear_model

from sm_hetero.design.sample import Sample, from_arrays, from_formula
from sm_hetero.diagnostics.collinearity import collinearity_note
from sm_hetero.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    HeteroError,
    check_option,
    warn,
)
from sm_hetero.estimation.estimate import choose_function, fit_sample
from sm_hetero.estimation.fit import Fit, Settings
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import whiten
from sm_hetero.linalg.solve import Solution, solve
from sm_hetero.models import covariances
from sm_hetero.models.results import FGLSResults, OLSResults, WLSResults
from sm_hetero.models.statsmodels_compat import ResultsWrapper, SampleModel
from sm_hetero.models.summary import convergence_note
from sm_hetero.variance.base import VarianceFunction

_NOT_FITTED = "This is a model that has not been fitted. Call .fit() first, as in model.fit().{}."


class LinearModel(SampleModel):
    """What the three models share. Arrays that only statsmodels' code wants are made on demand."""

    _kind: ClassVar[str]
    _results_class: ClassVar[type[WLSResults]]
    _source: Sample  # what fit() starts from; _sample lacks any rows that a fit then dropped
    _function: VarianceFunction | None
    weights: Array

    def _start(self, sample: Sample, function: VarianceFunction | None = None) -> None:
        self._source, self._function = sample, function
        self._adopt(sample, sample.weights)

    @classmethod
    def _of(cls, sample: Sample, function: VarianceFunction | None = None) -> Any:
        model = object.__new__(cls)
        model._start(sample, function)
        return model

    def _solved_as(self, fit: Fit, nobs: int, source: Sample | None = None) -> Any:
        """Return the model that results hold: a new one, so that no later fit can change it."""
        model = object.__new__(type(self))
        model._source = self._source if source is None else source
        model._function = fit.variance.function if fit.variance else None
        model._adopt(fit.sample, fit.weights)
        model._solution, model.nobs = fit.solution, float(nobs)
        return model

    def _results(
        self, fit: Fit, cov_type: str, cov_kwds: dict[str, Any] | None, use_t: bool | None
    ) -> Any:
        """Wrap a fit, and warn of whatever its summary will note."""
        covariance, keywords = covariances.resolve(fit, cov_type, use_t, cov_kwds or {})
        if note := collinearity_note(fit):
            warn(note, CollinearityWarning)
        if note := convergence_note(fit):
            warn(note, ConvergenceWarning)
        for note in fit.variance.notes if fit.variance else ():
            warn(note)
        model = self._solved_as(fit, len(fit.sample))
        return ResultsWrapper(self._results_class(model, fit, covariance, keywords))

    @cached_property
    def _solution(self) -> Solution:
        return solve(self._sample.x, self._sample.y, self._sample.weights)

    @property
    def rank(self) -> int:
        """The rank of the regressors."""
        return self._solution.rank

    @cached_property
    def wexog(self) -> Array:
        """The whitened regressors."""
        return self.whiten(self._sample.x)

    @cached_property
    def wendog(self) -> Array:
        """The whitened response."""
        return whiten(self._sample.y, self.weights)

    @cached_property
    def pinv_wexog(self) -> Array:
        """The pseudo-inverse of the whitened regressors."""
        return self._solution.root @ (self.wexog @ self._solution.root).T

    @property
    def normalized_cov_params(self) -> Array:
        """The pseudo-inverse of the weighted X'X."""
        return self._solution.normalized_cov

    @cached_property
    def wexog_singular_values(self) -> Array:
        """The singular values of the whitened regressors."""
        return np.linalg.svd(self._solution.r[:-1, :-1], compute_uv=False)

    def fit(
        self,
        method: str = "qr",
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        maxiter: int = Settings.maxiter,
        tol: float = Settings.tol,
    ) -> Any:
        """
        Fit by least squares.

        Parameters
        ----------
        method : {"qr", "pinv"}
            statsmodels' two names for the same answer, which is always computed by QR here.
        cov_type, cov_kwds, use_t
            As for :meth:`FGLS.fit`.
        maxiter, tol
            Taken so that the three models can be fitted alike. Nothing here iterates.

        Returns
        -------
        OLSResults or WLSResults
        """
        if method != "twostep":  # with no variance function to estimate, it is the same fit
            check_option("With known weights (see fgls for others), method", method, ("qr", "pinv"))
        return self._results(fit_sample(self._source), cov_type, cov_kwds, use_t)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """Return statsmodels' penalized fit of the same rows and known weights."""
        if self._function is not None:
            raise HeteroError(
                "A penalized fit cannot estimate a variance function. Fit FGLS first, and pass its "
                "weights to wls(..., weights=1 / res.fitted_variance).fit_regularized()."
            )
        arrays = self.data.orig_endog, self.data.orig_exog
        if self._sample.weights is None:
            return linear_model.OLS(*arrays).fit_regularized(*args, **kwargs)
        return linear_model.WLS(*arrays, self.weights).fit_regularized(*args, **kwargs)

    def summary(self, *args: Any, **kwargs: Any) -> None:
        """Refuse: a summary belongs to the results that ``fit()`` returns."""
        raise HeteroError(_NOT_FITTED.format("summary()"))

    def __getattr__(self, name: str) -> Any:
        # Only names that results alone have: other libraries probe models with hasattr.
        if name in ("params", "bse", "resid", "diagnose", "get_prediction", "variance_table"):
            raise AttributeError(_NOT_FITTED.format(name))
        return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        subject = self._sample.formula or self._sample.response
        return f"<{self._kind} model of {subject!r} on {self.nobs:.0f} rows; call .fit()>"


def _with_constant_declared(sample: Sample, hasconst: bool | None) -> Sample:
    return sample if hasconst is None else replace(sample, has_constant=bool(hasconst))


class OLS(LinearModel, linear_model.OLS):
    """
    Ordinary least squares on arrays. For a formula, see :func:`ols`.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The regressors. No constant is added.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value.
    hasconst : bool, optional
        Whether R² is to be centred. By default, if the columns span a constant.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.OLS([1.0, 3.0, 4.0], [[1, 0], [1, 1], [1, 2]]).fit().params.round(3).tolist()
    [1.167, 1.5]
    """

    _kind, _results_class = "OLS", OLSResults

    def __init__(
        self, endog: Any, exog: Any, missing: str = "drop", hasconst: bool | None = None
    ) -> None:
        self._start(_with_constant_declared(from_arrays(endog, exog, missing=missing), hasconst))

    @classmethod
    def from_formula(
        cls, formula: str, data: Any = None, subset: Any = None, *, missing: str = "drop"
    ) -> OLS:
        """Build the model from a formula; see :func:`ols`."""
        return cls._of(from_formula(formula, data, subset=subset, missing=missing))


class WLS(LinearModel, linear_model.WLS):
    """
    Weighted least squares on arrays, with known weights. For a formula, see :func:`wls`.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The regressors. No constant is added.
    weights : array_like
        Precisions: 1/variance, up to a constant. A zero leaves its row out.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value.
    hasconst : bool, optional
        Whether R² is to be centred. By default, if the columns span a constant.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.WLS([1.0, 4.0], [1, 1], weights=[2, 1]).fit().params.round(3).tolist()
    [2.0]
    """

    _kind, _results_class = "WLS", WLSResults

    def __init__(
        self,
        endog: Any,
        exog: Any,
        weights: Any = 1.0,
        missing: str = "drop",
        hasconst: bool | None = None,
    ) -> None:
        sample = from_arrays(endog, exog, weights=_required(weights), missing=missing)
        self._start(_with_constant_declared(sample, hasconst))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        weights: Any,
        missing: str = "drop",
    ) -> WLS:
        """Build the model from a formula; see :func:`wls`."""
        weights = _required(weights)
        return cls._of(from_formula(formula, data, weights=weights, subset=subset, missing=missing))


def _required(weights: Any) -> Any:
    if weights is None:
        raise HeteroError("WLS needs weights. Use ols() for none, or fgls() to estimate them.")
    return weights


class FGLS(LinearModel, linear_model.WLS):
    """
    Feasible generalized least squares on arrays. For a formula, see :func:`fgls`.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The regressors. No constant is added.
    groups : array_like, optional
        Each row's group, for one variance a group.
    variance : VarianceFunction or array_like, optional
        The variance function, or the covariates of a :class:`LogLinear` one. With neither this
        nor ``groups``, the variance is log-linear in ``exog``.
    weights : array_like, optional
        Known precisions, which multiply the estimated ones.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'").assign(const=1)
    >>> model = smh.FGLS(edu.Y, edu[["const", "X1", "X2", "X3"]], groups=edu.Region)
    >>> model.fit().params.round(3).tolist()
    [-316.024, 0.062, 0.874, 0.029]
    """

    _kind, _results_class = "FGLS", FGLSResults

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        groups: Any = None,
        variance: Any = None,
        weights: Any = None,
        missing: str = "drop",
    ) -> None:
        function = choose_function(groups, variance)
        reads = function._input()
        self._start(
            from_arrays(endog, exog, weights=weights, variance=reads, missing=missing), function
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        groups: Any = None,
        variance: Any = None,
        weights: Any = None,
        missing: str = "drop",
    ) -> FGLS:
        """Build the model from a formula; see :func:`fgls`."""
        function = choose_function(groups, variance)
        sample = from_formula(
            formula,
            data,
            weights=weights,
            variance=function._input(),
            subset=subset,
            missing=missing,
        )
        return cls._of(sample, function)

    def fit(
        self,
        method: str = "twostep",
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        maxiter: int = Settings.maxiter,
        tol: float = Settings.tol,
    ) -> Any:
        """
        Estimate the variance function, and fit by weighted least squares.

        Parameters
        ----------
        method : {"twostep", "iterate", "ml", "reml"}
            The textbooks' two steps; the same repeated until the weights settle; or the normal
            likelihood, full or restricted, for :class:`Groups`, :class:`LogLinear` and
            :class:`Power`.
        cov_type : str
            ``"nonrobust"`` takes the weights as known, as the textbooks do. ``"HC-FGLS"`` allows
            for their estimation, and for a wrong variance model. The others are ``"HC0"`` to
            ``"HC5"``, ``"HC4m"``, ``"HC2-BM"``, ``"kenward-roger"`` (after REML), and
            statsmodels' ``"cluster"``, ``"HAC"``, ``"hac-panel"``, ``"hac-groupsum"`` and
            ``"fixed scale"``.
        cov_kwds : dict, optional
            The keywords of statsmodels' types. ``groups`` and ``time`` may be column names.
        use_t : bool, optional
            Whether to use t rather than the normal. The default is statsmodels' for its own
            types, and t for the others.
        maxiter : int
            The most iterations.
        tol : float
            The iteration stops when no row's log variance would change by more than this.

        Returns
        -------
        FGLSResults
        """
        fit = fit_sample(self._source, self._function, Settings(method, maxiter, tol))
        return self._results(fit, cov_type, cov_kwds, use_t)

    def _first_stage(self) -> Any:
        return model_of(replace(self._source, covariates=None)).fit()


def model_of(sample: Sample, function: VarianceFunction | None = None) -> Any:
    """Return the model that suits a sample."""
    if function is not None:
        return FGLS._of(sample, function)
    return (OLS if sample.weights is None else WLS)._of(sample)

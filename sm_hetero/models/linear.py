"""The model classes: statsmodels' OLS and WLS on our sample and kernel, and FGLS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any

from statsmodels.regression import linear_model

from sm_hetero.arguments import checked
from sm_hetero.correlation.base import Correlation
from sm_hetero.design.sample import Sample, from_arrays
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.errors import HeteroError, check_option
from sm_hetero.estimation.estimate import (
    choose_correlation,
    choose_function,
    usual_method,
)
from sm_hetero.estimation.fit import Fit, Settings
from sm_hetero.inference.totals import log_likelihood
from sm_hetero.models.base_model import BaseModel, Results
from sm_hetero.models.fgls_results import FGLSResults
from sm_hetero.models.results import OLSResults, WLSResults
from sm_hetero.variance.base import VarianceFunction, input_of


class _Default(str):
    """A default that can be told from the same word given by the user."""


_USUAL = _Default("twostep")  # which means REML under correlation


@checked
class LinearModel(BaseModel[Results]):
    """What the three models share. As it stands it fits at known weights; FGLS estimates them."""

    @staticmethod
    def _suited_to(sample: Sample, function: VarianceFunction | None = None) -> LinearModel:
        """Return the model that suits a sample."""
        if function is not None:
            return FGLS._of(sample, function)
        return OLS._of(sample) if sample.weights is None else WLS._of(sample)

    def _estimate(
        self, method: str = "qr", maxiter: int = Settings.maxiter, tol: float = Settings.tol
    ) -> Fit:
        if method != "twostep":  # with no variance function to estimate, it is the same fit
            check_option("With known weights (see fgls for others), method", method, ("qr", "pinv"))
        return self._fit_rows()

    def fit(
        self,
        method: str = "qr",
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        maxiter: int = Settings.maxiter,
        tol: float = Settings.tol,
        *,
        start_params: object = None,
        disp: object = None,
        cov_kwargs: Mapping[str, Any] | None = None,
    ) -> Results:
        """
        Fit by least squares.

        Parameters
        ----------
        method : {"qr", "pinv"}
            statsmodels' two names for the same answer, which is always computed by QR here.
        cov_type, cov_kwds, use_t
            As for :meth:`FGLS.fit`.
        maxiter, tol, start_params, disp
            Taken so that all models can be fitted alike. Nothing here iterates.
        cov_kwargs : dict, optional
            The name under which ``linear_reset`` of statsmodels 0.14 passes ``cov_kwds``.

        Returns
        -------
        OLSResults or WLSResults

        Examples
        --------
        >>> import sm_hetero as smh
        >>> model = smh.ols("Y ~ X1", smh.datasets.education())
        >>> model.fit(cov_type="cluster", cov_kwds={"groups": "Region"}).df_resid_inference
        3
        """
        return self._results(self._estimate(method), cov_type, cov_kwds or cov_kwargs, use_t)


model_of = LinearModel._suited_to


@checked
class OLS(LinearModel[OLSResults], linear_model.OLS):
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
    formula : str, optional
        Not used. The helpers of statsmodels that rebuild a model, such as ``Mediation``, pass it.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.OLS([1.0, 3.0, 4.0], [[1, 0], [1, 1], [1, 2]]).fit().params.round(3).tolist()
    [1.167, 1.5]
    """

    _kind, _results_class = "OLS", OLSResults

    def __init__(
        self,
        endog: Any,
        exog: Any,
        missing: str = "drop",
        hasconst: bool | None = None,
        *,
        formula: str | None = None,
    ) -> None:
        self._start(from_arrays(endog, exog, missing=missing))
        self._called_with({"missing": missing, "hasconst": hasconst})

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        missing: str = "drop",
        hasconst: bool | None = None,
        eval_env: Any = None,
        absorb: str | Sequence[str] | None = None,
    ) -> OLS:
        """
        Build the model from a formula.

        Parameters
        ----------
        formula, data, subset, missing, hasconst, eval_env, absorb
            As for :func:`ols`.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> smh.OLS.from_formula("Y ~ X1", smh.datasets.education())
        <OLS model of 'Y ~ X1' on 50 rows; call .fit()>
        """
        return cls._read(formula, data, subset, missing, hasconst, eval_env, absorb)


@checked
class WLS(LinearModel[WLSResults], linear_model.WLS):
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
    formula : str, optional
        Not used. The helpers of statsmodels that rebuild a model, such as ``Mediation``, pass it.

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
        *,
        formula: str | None = None,
    ) -> None:
        self._start(from_arrays(endog, exog, weights=_required(weights), missing=missing))
        self._called_with({"missing": missing, "hasconst": hasconst})

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        weights: Any = 1.0,
        missing: str = "drop",
        hasconst: bool | None = None,
        eval_env: Any = None,
        absorb: str | Sequence[str] | None = None,
    ) -> WLS:
        """
        Build the model from a formula.

        Parameters
        ----------
        formula, data, subset, weights, missing, hasconst, eval_env, absorb
            As for :func:`wls`.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> smh.WLS.from_formula("Y ~ X1", smh.datasets.education(), weights="1/X1")
        <WLS model of 'Y ~ X1' on 50 rows; call .fit()>
        """
        return cls._read(
            formula, data, subset, missing, hasconst, eval_env, absorb, _required(weights)
        )


def _required(weights: Any) -> Any:
    if weights is None:
        raise HeteroError("WLS needs weights. Use ols() for none, or fgls() to estimate them.")
    return weights


@checked
class FGLS(LinearModel[FGLSResults], linear_model.WLS):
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
    correlation : AR1, Exchangeable, Unstructured or Toeplitz, optional
        How the errors of each subject are correlated. With it, the variance is constant unless
        ``groups`` or ``variance`` is given, and ``fit()`` means REML.
    weights : array_like, optional
        Known precisions, which multiply the estimated ones.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value.
    hasconst : bool, optional
        Whether R² is to be centred. By default, if the columns span a constant.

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
        correlation: Correlation | None = None,
        weights: Any = None,
        missing: str = "drop",
        hasconst: bool | None = None,
    ) -> None:
        correlation = choose_correlation(correlation)
        function = choose_function(groups, variance, correlation)
        reads = input_of(function)
        self._start(
            from_arrays(
                endog,
                exog,
                weights=weights,
                variance=reads,
                correlation=correlation,
                missing=missing,
            ),
            function,
        )
        self._called_with({"missing": missing, "hasconst": hasconst})

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any = None,
        subset: Any = None,
        *,
        groups: Any = None,
        variance: Any = None,
        correlation: Correlation | None = None,
        weights: Any = None,
        missing: str = "drop",
        hasconst: bool | None = None,
        eval_env: Any = None,
        absorb: str | Sequence[str] | None = None,
    ) -> FGLS:
        """
        Build the model from a formula.

        Parameters
        ----------
        formula, data, subset, groups, variance, correlation, weights
            As for :func:`fgls`.
        missing, hasconst, eval_env, absorb
            As for :func:`ols`.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> smh.FGLS.from_formula("Y ~ X1", smh.datasets.education(), groups="Region")
        <FGLS model of 'Y ~ X1' on 50 rows; call .fit()>
        """
        correlation = choose_correlation(correlation)
        function = choose_function(groups, variance, correlation)
        return cls._read(
            formula,
            data,
            subset,
            missing,
            hasconst,
            eval_env,
            absorb,
            weights,
            function,
            correlation,
        )

    def fit(  # type: ignore[override]
        self,
        method: str = _USUAL,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        maxiter: int = Settings.maxiter,
        tol: float = Settings.tol,
        *,
        start_params: object = None,
        disp: object = None,
    ) -> FGLSResults:
        """
        Estimate the variance function, and fit by weighted least squares.

        Parameters
        ----------
        method : {"twostep", "loo", "iterate", "ml", "reml"}
            The textbooks' two steps; leave-one-out weights, which with ``cov_type="HC-FGLS"``
            give the most reliable intervals; the two steps repeated until the weights settle; or
            the normal likelihood, full or restricted. With ``correlation`` the default is
            ``"reml"``, and ``"twostep"`` and ``"iterate"`` are Prais-Winsten, for :class:`AR1`.
        cov_type : str
            ``"nonrobust"`` takes the weights as known, as the textbooks do. ``"HC-FGLS"`` allows
            for their estimation, and for a wrong variance model. The others are ``"HC0"`` to
            ``"HC5"``, ``"HC4m"``, ``"HC2-BM"``, ``"kenward-roger"`` (after REML),
            ``"knapp-hartung"`` (for :class:`KnownVariance`), ``"CR2"``
            (for few clusters), ``"PCSE"`` (for a few long series that move together),
            and statsmodels' ``"cluster"``, ``"cluster-crv3"``,
            ``"cluster-jk"``, ``"HAC"``, ``"hac-panel"``, ``"hac-groupsum"`` and ``"fixed scale"``.
        cov_kwds : dict, optional
            The keywords of the type. ``groups`` and ``time`` may be column names.
            Given ``time``, the rows may come in any order. Under ``"cluster"``,
            ``count_nested=False`` leaves nested effects out of the small-sample factor.
            ``"kenward-roger"`` takes ``information="observed"``, as in mmrm, for ``"expected"``.
        use_t : bool, optional
            Whether to use t rather than the normal. The default is statsmodels' for its own
            types, and t for the others.
        maxiter : int
            The most iterations.
        tol : float
            The iteration stops when no row's log variance would change by more than this.
        start_params, disp
            Taken so that statsmodels' helpers can call this. The start is always least squares,
            and nothing is printed.

        Returns
        -------
        FGLSResults

        Examples
        --------
        >>> import sm_hetero as smh
        >>> model = smh.fgls("Y ~ X1+X2+X3", smh.datasets.education(), groups="Region")
        >>> model.fit("reml", cov_type="kenward-roger").converged
        True
        """
        return self._results(self._estimate(method, maxiter, tol), cov_type, cov_kwds, use_t)

    def _estimate(
        self, method: str = _USUAL, maxiter: int = Settings.maxiter, tol: float = Settings.tol
    ) -> Fit:
        method = usual_method(self._source) if method is _USUAL else method
        return self._fit_rows(Settings(method, maxiter, tol))

    @wraps(linear_model.WLS.loglike)
    def loglike(self, params: Any) -> float:
        """Return the profile log likelihood, with the determinant of any correlation too."""
        resid = self.wendog - self.wexog @ params
        return log_likelihood(resid @ resid, self.nobs, self._whitener.log_det)

    @wraps(linear_model.WLS.hessian_factor)
    def hessian_factor(self, *args: Any, **kwargs: Any) -> Any:
        """Call statsmodels' method, unless no factor for each row would do."""
        instead = "Use res.model.wexog, whose cross-products allow for that."
        refuse_correlated(self._sample.subjects, "hessian_factor()", instead)
        return super().hessian_factor(*args, **kwargs)

    def _first_stage(self) -> WLSResults:
        sample = replace(self._source, covariates=None, subjects=None)
        kind = OLS if sample.weights is None else WLS
        return self._named_alike(kind._of(sample, rows=self._rows)).fit()

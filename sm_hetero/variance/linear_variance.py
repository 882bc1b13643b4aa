"""A variance that is linear in some covariates."""

from __future__ import annotations

from dataclasses import replace

from sm_hetero.linalg.qr import Array
from sm_hetero.variance.overrides import unless_variance_changed
from sm_hetero.variance.residual_regression import LineRegression


class LinearVariance(LineRegression):
    """
    Variance z'α.

    The two-step estimate regresses e² on ``z``.

    Parameters
    ----------
    z : str or array_like, optional
        A right-hand-side formula, in which ``_fitted`` is the fitted mean, or the covariates'
        values. By default, the model's own regressors.
    floor : float, optional
        The least variance, in the response's units squared. Without one, a line that reaches
        zero is an error.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> variance = smh.LinearVariance("X3")
    >>> smh.fgls("Y ~ X1", smh.datasets.education(), variance=variance).fit().converged
    True
    """

    _wording = replace(
        LineRegression._wording, equation="variance = z'a", two_step="regression of e² on z"
    )

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance, or zero where the line is not positive."""
        return self._line(params, z)

    @unless_variance_changed
    def log_jacobian(self, params: Array, z: Array) -> Array:
        """Return the derivatives of each row's log variance."""
        return self._log_line_jacobian(params, z)

    def _response(self, resid: Array) -> Array:
        return resid**2

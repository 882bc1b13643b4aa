"""A standard deviation that is linear in some covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import Traits
from sm_hetero.variance.overrides import unless_variance_changed
from sm_hetero.variance.residual_regression import LineRegression


class LinearSD(LineRegression):
    """
    Standard deviation z'α.

    The two-step estimate regresses abs(e) on ``z``.

    Parameters
    ----------
    z : str or array_like, optional
        A right-hand-side formula, in which ``_fitted`` is the fitted mean, or the covariates'
        values. By default, the model's own regressors.
    floor : float, optional
        The least standard deviation, in the response's units. Without one, a line that reaches
        zero is an error.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), variance=smh.LinearSD("X1")).fit()
    >>> res.variance_table().columns.tolist()
    ['coef', 'se', 't', 'pvalue']
    """

    _wording = replace(
        LineRegression._wording,
        equation="standard deviation = z'a",
        two_step="regression of |e| on z",
    )

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance, or zero where the line is not positive."""
        return self._line(params, z) ** 2

    @unless_variance_changed
    def log_jacobian(self, params: Array, z: Array) -> Array:
        """Return the derivatives of each row's log variance."""
        return 2 * self._log_line_jacobian(params, z)

    def _response(self, resid: Array) -> Array:
        return np.abs(resid)

    def _traits(self) -> Traits:
        return replace(super()._traits(), usual_mse=np.pi / 2)  # the mean of |e| is 0.8 sd

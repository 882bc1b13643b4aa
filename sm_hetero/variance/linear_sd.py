"""A standard deviation that is linear in some covariates."""

from __future__ import annotations

import numpy as np

from sm_hetero.linalg.qr import Array
from sm_hetero.variance.auxiliary import LineRegression


class LinearSD(LineRegression, keeps_shortcuts=True):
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

    _equation = "standard deviation = z'a"
    _two_step = "regression of |e| on z"
    _usual_mse = np.pi / 2  # the mean of |e| is 0.8 standard deviations

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance, or zero where the line is not positive."""
        return self._line(params, z) ** 2

    def log_jacobian(self, params: Array, z: Array) -> Array:
        """Return the derivatives of each row's log variance."""
        return 2 * self._log_line_jacobian(params, z)

    def _response(self, resid: Array) -> Array:
        return np.abs(resid)

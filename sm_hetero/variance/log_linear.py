"""A variance whose log is linear in some covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sm_hetero.arguments import checked
from sm_hetero.design.sample import VarianceInput
from sm_hetero.variance.residual_regression import LogRegression


@checked
@dataclass(frozen=True, eq=False, repr=False)
class LogLinear(LogRegression):
    """
    Variance exp(z'α), which is always positive.

    The two-step estimate regresses ln e² on ``z``. A residual that is zero to rounding is left
    out of that regression, with a warning.

    Parameters
    ----------
    z : str or array_like, optional
        A right-hand-side formula, in which ``_fitted`` is the fitted mean, or the covariates'
        values. By default, the model's own regressors. There is always an intercept.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education()
    >>> res = smh.fgls("Y ~ X1+X2+X3", edu, variance=smh.LogLinear("np.log(X1)")).fit("reml")
    >>> res.variance_params.index.tolist()
    ['Intercept', 'np.log(X1)']
    """

    z: Any = None

    def _input(self) -> VarianceInput:
        return VarianceInput("formula with intercept", self.z)

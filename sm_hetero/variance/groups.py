"""One variance for each group."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sm_hetero.design.sample import VarianceInput
from sm_hetero.errors import HeteroError, check_option
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import LIKELIHOOD_METHODS, VarianceFunction, describe_call

ESTIMATES = {
    "residuals": "sum of squared residuals / (n - 1) in each group",
    "separate": "the mean squared error of a fit to each group alone",
    "replicates": "the sample variance of the response in each group",
}


@dataclass(frozen=True, eq=False, repr=False)
class Groups(VarianceFunction):
    """
    One variance for each group.

    Parameters
    ----------
    by : str, list of str or array_like
        A column name, several names (their crossing), or the labels themselves.
    estimate : {"residuals", "separate", "replicates"}
        The two-step estimate. ``"residuals"``: the group's sum of squared residuals from the
        pooled fit, over its size less one. ``"separate"``: the mean squared error of a fit to
        the group alone. ``"replicates"``: the sample variance of the response in the group.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'")
    >>> res = smh.fgls("Y ~ X1+X2+X3", edu, variance=smh.Groups("Region")).fit()
    >>> res.variance_params.round(1).tolist()
    [1632.5, 2658.5, 266.1, 1036.8]
    """

    by: Any
    estimate: str = "residuals"

    _equation = "one variance a group"

    def __post_init__(self) -> None:
        check_option("estimate", self.estimate, ESTIMATES)
        if self.by is None:
            raise HeteroError("Groups needs a column name or labels; got None.")

    def fit(self, z: Array, resid: Array) -> Array:
        """Return the ``"residuals"`` estimate; ``z`` holds each row's group number."""
        return group_totals(z, resid**2) / (np.bincount(z) - 1)

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance; ``z`` holds each row's group number."""
        return params[..., z]

    def __repr__(self) -> str:
        return describe_call(self, self.by, estimate=(self.estimate, "residuals"))

    def _input(self) -> VarianceInput:
        return VarianceInput("groups", self.by)

    def _check_method(self, method: str) -> None:
        if method in LIKELIHOOD_METHODS and self.estimate != "residuals":
            raise HeteroError(
                f"estimate={self.estimate!r} is a two-step estimate, which method={method!r} "
                "would not use. Leave out one of the two."
            )


def group_totals(codes: Array, values: Array) -> Array:
    """Sum within groups along the last axis."""
    if values.ndim == 1:
        return np.bincount(codes, values)
    nobs = len(codes)
    return (sparse.csc_array((np.ones(nobs), codes, np.arange(nobs + 1))) @ values.T).T

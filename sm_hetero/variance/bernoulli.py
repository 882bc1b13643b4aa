"""The variance of a yes-or-no response, for the linear probability model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.design.sample import Sample, VarianceInput
from sm_hetero.design.table import FITTED
from sm_hetero.errors import DataError, HeteroError, check_option, listing
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import HeldRows, VarianceFunction, Wording


@checked
@dataclass(frozen=True, eq=False, repr=False)
class Bernoulli(VarianceFunction):
    """
    Variance p(1 − p), where p is the fitted probability: the linear probability model.

    Parameters
    ----------
    out_of_range : {"clip", "drop"}
        What to do with a row whose p lies outside [bound, 1 − bound]: move p to the bound, or
        leave the row out. A warning and the summary give the count. New rows are always clipped.
    bound : float
        How near 0 and 1 a probability may come.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education()
    >>> res = smh.fgls("I(Y > 280) ~ X2", edu, variance=smh.Bernoulli()).fit()
    >>> int(res.nobs)
    50
    """

    out_of_range: str = "clip"
    bound: float = 0.01

    _wording = Wording(
        "variance = p(1 - p)",
        "p from the previous fit",
        "Use Bernoulli('clip').",
        why_no_bootstrap="A wild bootstrap would give responses other than 0 and 1, which "
        "Bernoulli cannot fit. Use cov_type='HC3'.",
        why_only_textbook="method={method!r} estimates variance parameters, and {function!r} has "
        "none. Use method='twostep' or 'iterate'.",
    )

    def __post_init__(self) -> None:
        check_option("out_of_range", self.out_of_range, ("clip", "drop"))
        if not 0 < self.bound < 0.5:
            raise HeteroError(f"bound must lie between 0 and 0.5; got {self.bound!r}.")

    def fit(self, z: Array, resid: Array) -> Array:
        """Return no parameters: the mean determines the variance."""
        return np.empty(0)

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance; ``z`` holds the fitted probabilities."""
        p = np.clip(z[:, 0], self.bound, 1 - self.bound)
        return p * (1 - p)

    def _input(self) -> VarianceInput:
        return VarianceInput("column", FITTED)

    def _check_sample(self, sample: Sample, z: Array) -> None:
        if (bad := (sample.y < 0) | (sample.y > 1)).any():
            raise DataError(
                f"Bernoulli needs a response between 0 and 1, but {sample.response} is "
                f"{listing(sample.y[bad].tolist(), 3)} in {sample.table.name_rows(bad)}."
            )

    def _held_rows(self, params: Array, z: Array) -> HeldRows:
        outside = (z[:, 0] < self.bound) | (z[:, 0] > 1 - self.bound)
        how = f"clipped to a probability in [{self.bound:g}, {1 - self.bound:g}]"
        why = "a fitted probability out of range" if self.out_of_range == "drop" else ""
        return HeldRows(outside, how, why)

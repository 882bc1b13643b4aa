"""One variance for each group."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample, VarianceInput
from sm_hetero.errors import EstimationError, HeteroError, check_option
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import (
    Residuals,
    Search,
    Traits,
    VarianceEstimate,
    VarianceFunction,
    Wording,
)
from sm_hetero.variance.coordinates import Logs
from sm_hetero.variance.jacobian import Indicators, group_totals
from sm_hetero.variance.overrides import unless_variance_changed

ESTIMATES = {
    "residuals": "sum of squared residuals / (n - 1) in each group",
    "separate": "the mean squared error of a fit to each group alone",
    "replicates": "the sample variance of the response in each group",
}


class GroupError(EstimationError):
    """Some groups cannot give a variance; ``rows`` marks their members."""

    rows: Array


def refuse_groups(groups: Grouping, which: Array, why: str) -> None:
    """Raise a :class:`GroupError` if any group is marked."""
    if which.any():
        error = GroupError(
            f"No variance can be estimated for {groups.name_groups(which)}: {why}. Merge it with "
            "a similar group, or leave its rows out."
        )
        error.rows = which[groups.codes]
        raise error


@checked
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

    def __post_init__(self) -> None:
        check_option("estimate", self.estimate, ESTIMATES)
        if self.by is None:
            raise HeteroError("Groups needs a column name or labels; got None.")

    def fit(self, z: Array, resid: Array) -> Array:
        """Return the ``"residuals"`` estimate; ``z`` holds each row's group number."""
        return group_totals(z, resid**2) / (np.bincount(z) - 1)

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance; ``z`` holds each row's group number."""
        return np.take(params, z, axis=-1)

    @unless_variance_changed
    def log_jacobian(self, params: Array, z: Array) -> Indicators:
        """Return the derivatives of each row's log variance, without forming their matrix."""
        return Indicators(z, 1 / params)

    def _input(self) -> VarianceInput:
        return VarianceInput("groups", self.by)

    @property
    def _wording(self) -> Wording:  # type: ignore[override]
        unused = (
            f"estimate={self.estimate!r} is a two-step estimate, which method={{method!r}} would "
            "not use. Leave out one of the two."
        )
        why = "" if self.estimate == "residuals" else unused
        return Wording("one variance a group", ESTIMATES[self.estimate], why_only_textbook=why)

    def _traits(self) -> Traits:
        return Traits(has_scale=True, takes_batches=self.estimate == "residuals")

    def _starts_and_bounds(self, z: Array) -> Search:
        return Search(Logs(linear=True), starts=lambda resid, fit: [fit(resid)])

    def _check_sample(self, sample: Sample, z: Array) -> None:
        groups = groups_of(sample)
        refuse_groups(groups, groups.sizes < 2, "it has only one row, too small for a variance")

    def _two_step_estimate(self, residuals: Residuals) -> VarianceEstimate:
        groups, sample = groups_of(residuals.sample), residuals.sample
        codes, resid, df = residuals.z, residuals.values, groups.sizes - 1
        if self.estimate == "separate":
            resid, ranks = residuals.rows.system.separate_residuals(codes, len(groups))
            df = groups.sizes - ranks
            refuse_groups(groups, df < 1, "it is too small for a fit of its own")
        elif self.estimate == "replicates":
            codes, resid = groups.about_means(sample.y, sample.weights)
        exact = group_totals(codes, resid**2) <= residuals.rounding_ss
        refuse_groups(groups, exact, "it is fitted exactly, so its variance is 0")
        # fit divides by a group's rows less one, so the residuals are scaled to make that its df.
        factor = (np.bincount(codes) - 1) / df
        resid = resid if (factor == 1).all() else resid * np.sqrt(factor)[codes]
        found = super()._two_step_estimate(replace(residuals, values=resid, z=codes))
        return replace(found, group_df=df)


def groups_of(sample: Sample) -> Grouping:
    """Return the groups of a sample that was read for a function of groups."""
    assert isinstance(sample.covariates, Grouping)
    return sample.covariates

"""One variance for each group."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample, VarianceInput
from sm_hetero.errors import EstimationError, HeteroError, check_option
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import whiten
from sm_hetero.variance.base import (
    TEXTBOOK_METHODS,
    Estimate,
    Residuals,
    VarianceFunction,
    describe_call,
)
from sm_hetero.variance.coordinates import Coordinates, Logs
from sm_hetero.variance.jacobian import Indicators, group_totals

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

    _equation = "one variance a group"
    _includes_scale = True
    _params_are_group_variances = True
    _needs_only_group_totals = True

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

    def log_jacobian(self, params: Array, z: Array) -> Indicators:
        """Return the derivatives of each row's log variance, without forming their matrix."""
        return Indicators(z, 1 / params)

    def __repr__(self) -> str:
        return describe_call(self, self.by, estimate=(self.estimate, "residuals"))

    def _input(self) -> VarianceInput:
        return VarianceInput("groups", self.by)

    def _check_method(self, method: str) -> None:
        if method not in TEXTBOOK_METHODS and self.estimate != "residuals":
            raise HeteroError(
                f"estimate={self.estimate!r} is a two-step estimate, which method={method!r} "
                "would not use. Leave out one of the two."
            )

    @property
    def _two_step(self) -> str:  # type: ignore[override]
        return ESTIMATES[self.estimate]

    def _takes_batches(self) -> bool:
        return self.estimate == "residuals"

    def _check_sample(self, sample: Sample, z: Array) -> None:
        groups = _groups_of(sample)
        refuse_groups(groups, groups.sizes < 2, "it has only one row, too small for a variance")

    def _two_step_estimate(self, residuals: Residuals) -> Estimate:
        groups, sample = _groups_of(residuals.sample), residuals.sample
        codes, resid, df = residuals.z, residuals.values, groups.sizes - 1
        if self.estimate == "separate":
            resid, ranks = residuals.rows.fit_separately(codes, len(groups))
            df = groups.sizes - ranks
            refuse_groups(groups, df < 1, "it is too small for a fit of its own")
        elif self.estimate == "replicates":
            codes, resid = groups.codes, _about_group_means(sample, groups)
        exact = group_totals(codes, resid**2) <= residuals.rounding_ss
        refuse_groups(groups, exact, "it is fitted exactly, so its variance is 0")
        # fit divides by a group's rows less one, so the residuals are scaled to make that its df.
        factor = (np.bincount(codes) - 1) / df
        resid = resid if (factor == 1).all() else resid * np.sqrt(factor)[codes]
        return replace(self._fit_in_detail(replace(residuals, values=resid, z=codes)), group_df=df)

    def _starts(self, z: Array, resid: Array, fit: Callable[[Array], Array]) -> Iterator[Array]:
        yield fit(resid)

    def _coordinates(self, z: Array) -> Coordinates:
        return Logs(linear=True)

    def _caution(self, first: Residuals, method: str) -> str:
        groups = _groups_of(first.sample)
        if method != "ml" or groups.sizes.min() > first.rank:
            return ""
        exact = first.rows.fit_separately(first.z, len(groups))[1] >= groups.sizes
        if not exact.any():
            return ""
        return (
            f"This is a local maximum: the likelihood is unbounded, since the model could fit "
            f"{groups.name_groups(exact)} exactly. Prefer method='reml'."
        )

    def _check_collapse(self, variance: Array, exact: Array, first: Residuals, method: str) -> None:
        groups = _groups_of(first.sample)
        collapsed = exact | (variance * groups.sizes[first.z] <= first.rounding_ss)
        refuse_groups(
            groups,
            np.bincount(first.z, collapsed) > 0,
            f"the likelihood {'is unbounded' if method == 'ml' else 'has no maximum'} as its "
            "variance collapses to zero, since the model can fit its rows exactly "
            "(method='twostep' is not affected)",
        )


def _groups_of(sample: Sample) -> Grouping:
    assert isinstance(sample.covariates, Grouping)
    return sample.covariates


def _about_group_means(sample: Sample, groups: Grouping) -> Array:
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    means = groups.total(weights * sample.y) / groups.total(weights)
    return whiten(sample.y - means[groups.codes], sample.weights)

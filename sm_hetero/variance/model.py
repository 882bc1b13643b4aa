"""
A variance function as the rest of the package uses it.

A model evaluates the function safely, and reads its records as far as a subclass leaves them true.
There is one kind for covariates, one for any function of groups, and one for a variance a group.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import EstimationError
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import (
    HeldRows,
    Residuals,
    Search,
    Traits,
    VarianceEstimate,
    VarianceFunction,
    Wording,
    is_usable,
    refuse_non_positive,
)
from sm_hetero.variance.groups import groups_of, refuse_groups
from sm_hetero.variance.jacobian import Dense, Jacobian, by_differences, reml_information
from sm_hetero.variance.overrides import built_in, changes_fit, changes_variance, overridden


def model_of(function: VarianceFunction, changed: Collection[str] | None = None) -> VarianceModel:
    """Return a function's model. Until they are tried, all its overrides count as changes."""
    names = frozenset(name for name in overridden(function) if changed is None or name in changed)
    if function._input().form != "groups":
        return VarianceModel(function, names)
    return (FunctionOfGroups if "variance" in names else GroupVariances)(function, names)


@dataclass(frozen=True, eq=False, repr=False)
class VarianceModel:
    """A function of a matrix of covariates. Parameters may have a leading axis of responses."""

    function: VarianceFunction
    changed: frozenset[str]  # "fit", "variance", and "log_jacobian" if that no longer holds

    def __repr__(self) -> str:
        return repr(self.function)

    def tried_on(self, z: Array, resid: Array | None = None) -> VarianceModel:
        """Return the model in which only overrides that give other values count as changes."""
        function, count = self.function, self._count(z)
        changed = [n for n in self.changed - {"fit"} if changes_variance(function, z, count, n)]
        if resid is None or changes_fit(function, z, resid):
            changed.append("fit")
        return model_of(function, changed)

    def _count(self, z: Array) -> int:
        return len(self.traits.names or ()) or z.shape[-1]

    @cached_property
    def wording(self) -> Wording:
        """What summaries and messages say of it."""
        wording = self.function._wording
        if "variance" in self.changed:
            wording = replace(wording, equation=Wording.equation)
        if "fit" in self.changed:
            wording = replace(wording, two_step=Wording.two_step, iterated="")
        return wording

    @cached_property
    def traits(self) -> Traits:
        """What is known of its parameters."""
        traits, fixed = self.function._traits(), self.function.fixed_scale
        return replace(
            traits,
            has_scale=fixed or (traits.has_scale and "variance" not in self.changed),
            usual_mse=1.0 if self.changed & {"fit", "variance"} else traits.usual_mse,
            takes_batches=traits.takes_batches and not fixed and self._is_built_in("log_jacobian"),
        )

    def _is_built_in(self, *also: str) -> bool:
        """Tell whether no override would be passed over, or misled, by a faster way."""
        own, ours = type(self.function), built_in(self.function)
        return all(getattr(own, name) is getattr(ours, name) for name in ("fit", "variance", *also))

    def search(self, z: Array) -> Search:
        """Return the coordinates in which a likelihood is climbed, and their bounds."""
        return Search() if "variance" in self.changed else self.function._starts_and_bounds(z)

    def starts(self, z: Array, resid: Array, fit: Callable[[Array], Array]) -> Iterator[Array]:
        """Yield rows of parameters to climb from, usable or not; ``fit`` gives a two-step one."""
        own = None if "fit" in self.changed else self.search(z).starts
        return map(np.atleast_2d, own(resid, fit) if own else self._usual_starts(z, resid, fit))

    def _usual_starts(self, z: Array, resid: Array, fit: Callable[..., Array]) -> Iterator[Array]:
        yield from _even_starts(resid, fit)
        # Where the variance spans decades, those climbs can all stop at a low summit.
        if (z[..., 1:] >= 0).all() and z[..., 1:].any():
            line, mean_square = _steep_line(z[..., 1:]), np.mean(resid**2, axis=-1, keepdims=True)
            for squares in (line, line**2):  # as the variance, and as the standard deviation
                yield fit(np.sqrt(mean_square * squares / squares.mean(axis=-1, keepdims=True)))

    def variances(self, params: Array, z: Array) -> Array:
        """Return the rows' variances, whether positive or not."""
        if _is_batch_of_one(params, z):
            return self.variances(params[0], z)[None]
        with np.errstate(all="ignore"):
            variance = np.asarray(self.function.variance(params, z), dtype=float)
        if params.ndim == 1 and variance.shape != (len(z),):
            raise EstimationError(
                f"{self!r}.variance must return one value for each of the {len(z)} rows; got "
                f"shape {variance.shape}."
            )
        return variance

    def checked_variances(self, params: Array, z: Array, table: Table) -> Array:
        """Return the variances of complete rows, and refuse what cannot be a weight."""
        variance = self.variances(params, z)
        if not is_usable(variance):
            refuse_non_positive(self.function, ~is_usable(variance[:, None]), table)
        return variance

    def jacobian(self, params: Array, z: Array) -> Jacobian:
        """Return the derivatives of the rows' log variances in the parameters."""
        params = params[0] if _is_batch_of_one(params, z) else params
        if "log_jacobian" in self.changed:
            return Dense(by_differences(self.function.variance, params, z), exact=False)
        with np.errstate(all="ignore"):
            found = self.function.log_jacobian(params, z)
        if isinstance(found, Jacobian):
            return found
        matrix = np.asarray(found, dtype=float)
        if matrix.shape[-2:] != (z.shape[-min(z.ndim, 2)], params.shape[-1]):
            raise EstimationError(
                f"{self!r}.log_jacobian must return a row for each row of z and a column for each "
                f"parameter; got shape {matrix.shape}."
            )
        return Dense(matrix)

    def lacks_scale(self, params: Array, z: Array) -> bool:
        """Tell whether it gives the variances only up to a factor."""
        return not (self.traits.has_scale or self.jacobian(params, z).spans_constant().all())

    def two_step(self, residuals: Residuals) -> VarianceEstimate:
        """Return the function's own estimate from a fit's residuals."""
        return self.function._two_step_estimate(residuals)

    def known_part(self, params: Array, z: Array) -> Array | None:
        """Return the variances that the rows came with; None unless the rest is an excess."""
        traits = self.traits
        if self.function.fixed_scale and (traits.is_excess or traits.known or not params.size):
            return self.variances(0 * params if traits.is_excess else params, z)
        return None

    def held_rows(self, params: Array, z: Array) -> HeldRows | None:
        """Return the rows whose variance is held at a limit, if it has one."""
        return self.function._held_rows(params, z)

    def check_sample(self, sample: Sample, z: Array) -> None:
        """Refuse data that do not suit it."""
        self.function._check_sample(sample, z)

    def check_count(self, count: int, nobs: int, rank: int) -> None:
        """Refuse more free parameters than the rows can bear beside ``rank`` coefficients."""
        if nobs + self.function.fixed_scale <= rank + count:
            raise EstimationError(
                f"Too few rows: {nobs} for {rank} coefficients and {count} variance parameters. "
                "Use fewer of either."
            )

    def check_collapse(self, variance: Array, exact: Array, first: Residuals, method: str) -> None:
        """Refuse a likelihood that is heading for a variance of zero, as in the ``exact`` rows."""
        collapsed = exact | (variance * len(variance) <= 1e-4 * first.rounding_ss)
        if collapsed.any():
            raise EstimationError(
                f"The likelihood of {self!r} is unbounded or has no maximum: the variance of "
                f"{first.sample.table.name_rows(collapsed)} collapses to zero, since the model "
                "can fit them exactly. Use fewer variance covariates, or method='twostep'."
            )

    def cautions(self, first: Residuals, method: str) -> tuple[str, ...]:
        """Return any warnings about the maximum of a likelihood."""
        return ()

    def with_precision(
        self, found: VarianceEstimate, z: Array, jacobian: Jacobian, fit: Any, restricted: bool
    ) -> VarianceEstimate:
        """Add a maximum's precision, by the expected information; ``fit`` is solved there."""
        if self.lacks_scale(found.params, z):
            jacobian = jacobian.with_scale()
        if not jacobian.rank:  # as when a floor holds every row
            return replace(found, rank=0)
        information = np.eye(jacobian.rank) / 2
        if restricted:
            information = reml_information(fit.projection(), jacobian, fit.leverage[0])[0]
        basis = np.asarray(jacobian.basis)[: len(found.params)]
        return replace(found, cov=basis @ np.linalg.solve(information, basis.T))

    def labelled(self, found: VarianceEstimate, sample: Sample) -> dict[str, Any]:
        """Return the parameters' ``labels``, their ``df``, and any groups' ``sizes``."""
        assert sample.covariates is not None
        names, count = self.traits.names or sample.covariates.names, found.params.size
        labels = list(names) if len(names) == count else [f"param{j}" for j in range(count)]
        return {"labels": pd.Index(labels), "df": found.df, "sizes": None}

    @property
    def can_pool(self) -> bool:
        """Whether one R factor can stand for all the rows that share a variance."""
        return False


class FunctionOfGroups(VarianceModel):
    """Any function whose ``z`` is each row's group number."""

    def _count(self, z: Array) -> int:
        return z.max() + 1

    def _usual_starts(self, z: Array, resid: Array, fit: Callable[..., Array]) -> Iterator[Array]:
        return _even_starts(resid, fit)

    def check_collapse(self, variance: Array, exact: Array, first: Residuals, method: str) -> None:
        """Refuse a likelihood in which a group's variance is heading for zero."""
        groups = groups_of(first.sample)
        collapsed = exact | (variance * groups.sizes[first.z] <= first.rounding_ss)
        refuse_groups(
            groups,
            np.bincount(first.z, collapsed) > 0,
            f"the likelihood {'is unbounded' if method == 'ml' else 'has no maximum'} as its "
            "variance collapses to zero, since the model can fit its rows exactly "
            "(method='twostep' is not affected)",
        )

    def cautions(self, first: Residuals, method: str) -> tuple[str, ...]:
        """Warn that ML has no global maximum if some group could be fitted exactly."""
        groups = groups_of(first.sample)
        if method != "ml" or groups.sizes.min() > first.rank:
            return ()
        exact = first.rows.system.separate_residuals(first.z, len(groups))[1] >= groups.sizes
        if not exact.any():
            return ()
        return (
            f"This is a local maximum: the likelihood is unbounded, since the model could fit "
            f"{groups.name_groups(exact)} exactly. Prefer method='reml'.",
        )

    def labelled(self, found: VarianceEstimate, sample: Sample) -> dict[str, Any]:
        """Label the parameters by the groups, if there is one for each."""
        groups = groups_of(sample)
        if len(groups) != found.params.size:
            return super().labelled(found, sample)
        return {"labels": groups.labels, "df": found.group_df, "sizes": groups.sizes}


class GroupVariances(FunctionOfGroups):
    """Each parameter is one group's variance, and has that group's degrees of freedom."""

    def check_count(self, count: int, nobs: int, rank: int) -> None:
        """Accept any number, since a group that is too small is refused by its name."""

    def with_precision(
        self, found: VarianceEstimate, z: Array, jacobian: Jacobian, fit: Any, restricted: bool
    ) -> VarianceEstimate:
        """Add each group's residual degrees of freedom."""
        counts = 1.0 if fit.rows.counts is None else fit.rows.counts
        return replace(found, group_df=np.bincount(z, counts - fit.leverage[0]))

    @property
    def can_pool(self) -> bool:
        """Whether one R factor can stand for a group: not if an override expects its rows."""
        return self._is_built_in()


def _even_starts(resid: Array, fit: Callable[[Array], Array]) -> Iterator[Array]:
    # The more even the residuals, the more surely their fitted variance is positive.
    yield fit(resid)
    mean_square = np.mean(resid**2, axis=-1, keepdims=True)
    for share in (0.5, 0.0):
        yield fit(np.copysign(np.sqrt(share * resid**2 + (1 - share) * mean_square), resid))


def _steep_line(columns: Array) -> Array:
    """Add up columns that are not negative, each in units of its mean, and a small intercept."""
    means = columns.mean(axis=-2, keepdims=True)
    line = (columns / np.where(means > 0, means, 1.0)).sum(axis=-1)
    return line + np.where(line > 0, line, np.inf).min(axis=-1, keepdims=True)


def _is_batch_of_one(params: Array, z: Array) -> bool:
    """Tell whether the leading axis can be left off, as most functions need it to be."""
    return params.ndim == 2 and len(params) == 1 and z.ndim < 3

"""
The rows that an estimation loop works on, and the step from a fit to new variances.

Groups and covariates differ here, so that the loops in ``estimate`` need not know which they have.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from sm_hetero.design.covariates import Covariates
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, EstimationError, counted, listing
from sm_hetero.estimation.likelihood import Dense, Indicators, Point, Structure, reml_information
from sm_hetero.linalg.qr import Array, group_r_factors, is_stiff
from sm_hetero.linalg.rows import leverage, whiten
from sm_hetero.linalg.solve import Solution, separate_fits, solve
from sm_hetero.variance.base import Step, VarianceFunction
from sm_hetero.variance.bernoulli import Bernoulli
from sm_hetero.variance.groups import Groups
from sm_hetero.variance.regressions import LogVariance, Power

# Less than this of a residual degree of freedom means that the rows are fitted exactly.
_NO_FREEDOM = 1e-6


class GroupError(EstimationError):
    """Some groups cannot give a variance; ``rows`` marks their members."""

    rows: Array


class Scheme(ABC):
    """The working rows ``x``, ``y`` and ``known`` (weights), and their first, unweighted fit."""

    follows_fit = False  # whether the covariates change with the fitted mean

    def __init__(self, sample: Sample, x: Array, y: Array, known: Array | None) -> None:
        self.sample, self.x, self.y, self.known = sample, x, y, known
        self.first = solve(x, y, known, polish=False)
        refuse_too_few_rows(sample, self.first)
        if self.first.is_exact:
            raise EstimationError(
                f"The regressors fit {sample.response} exactly, so there is no error variance to "
                "model. Use ols()."
            )

    def follow(self, fit: Solution) -> None:  # noqa: B027
        """Bring the covariates up to date with a fit."""

    def solve(self, weights: Array) -> Solution:
        """Fit the working rows."""
        return solve(self.x, self.y, weights, polish=False)

    def weights(self, params: Array) -> Array:
        """Return the working rows' weights."""
        return (1.0 if self.known is None else self.known) / self.variance(params)

    def sample_weights(self, params: Array) -> Array:
        """Return the weights of the sample's own rows."""
        return self.weights(params)

    @abstractmethod
    def step(self, fit: Solution) -> Step:
        """Return the two-step estimate from a fit's residuals."""

    @abstractmethod
    def variance(self, params: Array) -> Array:
        """Return the working rows' variances."""

    @abstractmethod
    def likelihood_start(self) -> tuple[Structure, Array]:
        """Return the structure of the log variance, and where to start."""

    @abstractmethod
    def check_collapse(self, point: Point) -> None:
        """Refuse a likelihood that is heading for a variance of zero."""

    @abstractmethod
    def likelihood_step(self, point: Point) -> Step:
        """Express the maximum as the function's parameters."""


def refuse_too_few_rows(sample: Sample, fit: Solution) -> None:
    """Refuse a fit that leaves no residual degree of freedom."""
    if len(sample) <= fit.rank:
        dropped = "".join(f" {reason}" for reason in sample.dropped)
        raise DataError(
            f"Too few rows: {len(sample)} for {counted(len(sample.names), 'coefficient')}, where "
            f"there must be more rows than coefficients.{dropped} Add rows, or remove terms."
        )


class GroupScheme(Scheme):
    """Works on one R factor a group where that is smaller, so an iteration costs nothing in n."""

    def __init__(self, sample: Sample, function: Groups, iterative: bool) -> None:
        assert isinstance(sample.covariates, Grouping)
        self.function, self.groups, self.codes = (
            function,
            sample.covariates,
            sample.covariates.codes,
        )
        self._refuse(self.groups.sizes < 2, "it has only one row, too small for a variance")
        x, y, known = sample.x, sample.y, sample.weights
        count, width = len(self.groups), x.shape[1] + 1
        # For a single step, sorting into groups pays only while the groups are long.
        if count * width * (2 if iterative else 200) < len(y) and not is_stiff(known):
            stacked = group_r_factors(x, y, known, self.codes, count)
            x, y, known = stacked[:, :-1], stacked[:, -1], None
            self.codes = np.repeat(np.arange(count), width)
        super().__init__(sample, x, y, known)

    def _refuse(self, which: Array, why: str) -> None:
        if which.any():
            error = GroupError(
                f"No variance can be estimated for {self.groups.name_groups(which)}: {why}. Merge "
                "it with a similar group, or leave its rows out."
            )
            error.rows = which[self.groups.codes]
            raise error

    def _squares(self, fit: Solution) -> Array:
        return np.bincount(self.codes, whiten(fit.residuals(self.x, self.y), self.known) ** 2)

    def _alone(self) -> tuple[Array, Array]:
        """Return each group's sum of squares and degrees of freedom when fitted alone."""
        ssr, df = separate_fits(self.x, self.y, self.known, self.codes, len(self.groups))
        return ssr, df + self.groups.sizes - np.bincount(self.codes)

    def step(self, fit: Solution) -> Step:
        """Return the two-step estimate from a fit's residuals."""
        df = self.groups.sizes - 1
        if self.function.estimate == "separate":
            squares, df = self._alone()
            self._refuse(df < 1, "it is too small for a fit of its own")
        elif self.function.estimate == "replicates":
            squares = self.groups.squares_within(self.sample.y, self.sample.weights)
        else:
            squares = self._squares(fit)
        self._refuse(
            squares <= self.first.rounding_ss, "it is fitted exactly, so its variance is 0"
        )
        return Step(squares / df, group_df=df)

    def variance(self, params: Array) -> Array:
        """Return the working rows' variances."""
        return params[self.codes]

    def sample_weights(self, params: Array) -> Array:
        """Return the weights of the sample's own rows."""
        weights = (1 / params)[self.groups.codes]
        return weights if self.sample.weights is None else weights * self.sample.weights

    def likelihood_start(self) -> tuple[Structure, Array]:
        """Return the structure of the log variance, and where to start."""
        return Indicators(self.codes, self.groups.sizes), np.log(self.step(self.first).params)

    def check_collapse(self, point: Point) -> None:
        """Refuse a likelihood that is heading for a variance of zero."""
        hat = leverage(self.x, point.weights, point.root) if point.hat is None else point.hat
        freedom = self.groups.sizes - np.bincount(self.codes, hat)
        vanished = np.exp(point.theta) * self.groups.sizes <= self.first.rounding_ss
        bound = "is unbounded" if point.hat is None else "has no maximum"
        self._refuse(
            (freedom < _NO_FREEDOM) | vanished,
            f"the likelihood {bound} as its variance collapses to zero, since the model can fit "
            "its rows exactly (method='twostep' is not affected)",
        )

    def likelihood_step(self, point: Point) -> Step:
        """Express the maximum as the function's parameters."""
        small = self.groups.sizes <= self.first.rank
        if point.hat is not None or not small.any() or not (exact := self._alone()[1] < 1).any():
            return Step(np.exp(point.theta))
        note = (
            f"This is a local maximum: the likelihood is unbounded, since the model could fit "
            f"{self.groups.name_groups(exact)} exactly. Prefer method='reml'."
        )
        return Step(np.exp(point.theta), note=note)


class CovariateScheme(Scheme):
    """Works on the sample's own rows."""

    def __init__(self, sample: Sample, function: VarianceFunction) -> None:
        assert isinstance(sample.covariates, Covariates)
        self.function, self.covariates = function, sample.covariates
        self.follows_fit = self.covariates.needs_fit
        if isinstance(function, Bernoulli) and (bad := (sample.y < 0) | (sample.y > 1)).any():
            raise DataError(
                f"Bernoulli needs a response between 0 and 1, but {sample.response} is "
                f"{listing(sample.y[bad].tolist(), 3)} in {sample.table.name_rows(bad)}."
            )
        super().__init__(sample, sample.x, sample.y, sample.weights)

    @property
    def z(self) -> Array:
        """The covariates' present values."""
        assert self.covariates.values is not None
        return self.covariates.values

    def follow(self, fit: Solution) -> None:
        """Bring the covariates up to date with a fit."""
        if self.follows_fit:
            self.covariates = self.covariates.at(self.sample.table, self.x @ fit.params)
        if isinstance(self.function, Power) and self.function.exponent != 0:
            refuse_non_positive(self.function, self.z[:, 0] == 0, self.sample.table)

    def step(self, fit: Solution) -> Step:
        """Return the two-step estimate from a fit's residuals."""
        resid = whiten(fit.residuals(self.x, self.y), self.known)
        return self.function._step(self.z, resid, self.first.rounding_ss)

    def variance(self, params: Array) -> Array:
        """Return the rows' variances; infinite for a row that is to be left out."""
        variance = checked_variance(self.function, params, self.z, self.sample.table)
        if isinstance(self.function, Bernoulli) and self.function.out_of_range == "drop":
            variance[self.function._bounded(params, self.z)[0]] = np.inf
            if np.isfinite(variance).sum() <= self.first.rank:
                raise EstimationError(
                    "Too few rows have a fitted probability in range. Use Bernoulli('clip')."
                )
        return variance

    def likelihood_start(self) -> tuple[Structure, Array]:
        """Return the structure of the log variance, and where to start."""
        assert isinstance(self.function, LogVariance)
        self._dense = Dense.of(self.function._design(self.z))
        if len(self.y) <= self.first.rank + self._dense.root.shape[1]:
            raise EstimationError(
                f"Too few rows: {len(self.y)} for {self.first.rank} coefficients and "
                f"{self._dense.root.shape[1]} variance parameters. Use fewer of either."
            )
        squares = whiten(self.first.residuals(self.x, self.y), self.known) ** 2
        return self._dense, self._dense.start(squares)

    def check_collapse(self, point: Point) -> None:
        """Refuse a likelihood that is heading for a variance of zero."""
        variance = (1.0 if self.known is None else self.known) / point.weights
        collapsed = variance * len(variance) <= 1e-4 * self.first.rounding_ss
        if point.hat is not None and (exact := point.hat > 1 - _NO_FREEDOM).any():
            # A tiny variance is fine while other rows still inform every parameter.
            basis = self._dense.z[exact] @ self._dense.root
            if np.linalg.norm(basis, 2) ** 2 > 1 - _NO_FREEDOM:
                collapsed |= exact
        if collapsed.any():
            raise EstimationError(
                f"The likelihood of {self.function!r} is unbounded or has no maximum: the variance "
                f"of {self.sample.table.name_rows(collapsed)} collapses to zero, since the model "
                "can fit them exactly. Use fewer variance covariates, or method='twostep'."
            )

    def likelihood_step(self, point: Point) -> Step:
        """Express the maximum as the function's parameters, with their expected information."""
        root = self._dense.root
        rank = root.shape[1]
        if point.hat is None:
            return Step(point.theta, 2 * root @ root.T, rank=rank)
        basis = self._dense.z @ root
        information, _ = reml_information(self.x, point.weights, point.root, basis, rank)
        return Step(point.theta, root @ np.linalg.solve(information, root.T), rank=rank)


def refuse_non_positive(function: VarianceFunction, rows: Array, table: Table) -> None:
    """Refuse a variance that cannot be a weight."""
    if rows.any():
        raise EstimationError(
            f"{function!r} gives a fitted variance that is not positive and finite in "
            f"{table.name_rows(rows)}. {function._remedy()}"
        )


def checked_variance(function: VarianceFunction, params: Array, z: Array, table: Table) -> Array:
    """Evaluate a variance function on complete rows, and refuse what cannot be a weight."""
    with np.errstate(all="ignore"):
        variance = np.array(function.variance(params, z), dtype=float)
    if variance.shape != (len(z),):
        raise EstimationError(
            f"{function!r}.variance must return one value for each of the {len(z)} rows; got "
            f"shape {variance.shape}."
        )
    refuse_non_positive(function, ~((variance > 1e-300) & (variance < np.inf)), table)
    return variance

"""A model's sample in a Dask DataFrame: the first pass, which finds its columns, and later ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.formula import INTERCEPT
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.mask import Dropped, SomeRows
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.recipe import Recipe, level_codes
from sm_hetero.design.sample import Sample, VarianceInput, from_formula
from sm_hetero.errors import DataError, listing
from sm_hetero.estimation.fit import IN_MEMORY, Fit
from sm_hetero.estimation.predict import covariates_at, weights_at
from sm_hetero.linalg.parts import Part, add_up, merged
from sm_hetero.linalg.qr import Array, triangularize
from sm_hetero.linalg.solve import RANK_LIMIT, Solution, column_norms, solve_r, spans
from sm_hetero.linalg.whitener import Weights
from sm_hetero.partitions.example_rows import has_open_levels, joined
from sm_hetero.partitions.r_factors import Factors
from sm_hetero.partitions.reader import Partition, Reader, Reading


@dataclass(frozen=True, eq=False)
class _Survey:
    """What the first pass finds in some partitions."""

    examples: pd.DataFrame
    left_out: dict[str, SomeRows]
    nobs: int
    checksum: int
    names: set[tuple[str, ...] | None]  # of each partition's columns; None if they wait for levels
    factors: list[Factors]  # one, if the partitions agree on their columns


def _factors(reader: Reader, reading: Reading, x: Array) -> Factors:
    has_intercept = INTERCEPT in reader.formula.terms
    return Factors.of(x, reading.y, reading.weights, has_intercept, reading.groups)


def _survey(reader: Reader, frame: pd.DataFrame) -> _Survey:
    reading, examples = reader.examine(frame)
    found = partial(_Survey, examples, reading.mask.left_out, reading.nobs, reading.checksum())
    if not reading.nobs:
        return found(set(), [])
    inputs = [reading.mask.kept(source) for source in reading.regressors]
    if any(has_open_levels(value) for _, value in inputs):
        return found({None}, [])
    recipe, x = Recipe.learn(reader.formula.terms, inputs, reading.table)
    return found({tuple(recipe.names)}, [_factors(reader, reading, x)])


def _merge_surveys(reader: Reader, parts: list[_Survey]) -> _Survey:
    examples = reader.examine(*joined([part.examples for part in parts]))[1]
    left_out: dict[str, SomeRows] = {}
    for reason, rows in (item for part in parts for item in part.left_out.items()):
        left_out[reason] = left_out.get(reason, SomeRows()) + rows
    names = {names for part in parts for names in part.names}
    each = [factors for part in parts for factors in part.factors]
    factors = [Factors.merge(each)] if each and len(names) == 1 else []
    nobs, checksum = add_up([(part.nobs, part.checksum) for part in parts])
    return _Survey(examples, left_out, nobs, checksum, names, factors)


def _regressors(recipe: Recipe, reading: Reading) -> Array:
    """Build a partition's columns, with the levels of all the partitions."""
    values = {}
    for (code, factor), source in zip(recipe.factors.items(), reading.regressors, strict=True):
        data = reading.value(source).data
        if factor.levels is None:
            values[code] = np.asarray(data, dtype=float)
        else:
            values[code] = level_codes(source.name, data, factor.levels, reading.table)
    return recipe.matrix(reading.table, values)


def _on_reading(
    reader: Reader, recipe: Recipe, job: Callable[[Reading, Array], Any], frame: pd.DataFrame
) -> Any:
    reading = Reading(reader, frame)
    if not reading.nobs:
        return None
    return reading.checksum(), job(reading, _regressors(recipe, reading))


def _merge_checked(merge: Callable[[list[Any]], Any], parts: list[Any]) -> Any:
    return sum(checksum for checksum, _ in parts), merge([part for _, part in parts])


def _on_share(
    whole: Fit, first: Solution, job: Callable[[Fit], Any], reading: Reading, x: Array
) -> Any:
    """Run a job on one partition's share of a fit: its own rows, at the estimates from all."""
    sample = replace(whole.sample, x=x, y=reading.y, weights=reading.weights, table=reading.table)
    weights, z = sample.weights, None
    if whole.variance is not None:
        rows = NewRows(sample.x, sample.table, labelled=True)
        z = covariates_at(whole, rows)
        weights = weights_at(whole, rows, z, sample.weights)
    share = replace(whole, sample=sample, whitener=Weights(weights))
    vars(share).update(z=z, first_stage=Fit(sample, Weights(sample.weights), first))
    return job(share)


def _run_pass(*arguments: Any) -> Any:
    from sm_hetero.partitions.passes import run_pass  # which imports Dask

    return run_pass(*arguments)


@dataclass(frozen=True, eq=False)
class PartitionedSample:
    """A Dask DataFrame, with what a model has learned of it."""

    frame: Any
    reader: Reader
    examples: Sample  # a few rows, with the columns, levels and groups of all of them
    nobs: int
    checksum: int  # of the rows, which every later pass must find again
    factors: Factors  # at the known weights

    @classmethod
    def read(
        cls, text: Any, data: Any, variance: VarianceInput | None, **arguments: Any
    ) -> PartitionedSample:
        """Make one pass, or two if a regressor is a factor, whose levels must be found first."""
        data = data.copy()  # since data["x"] = ... would change it in place
        reader = Reader.of(text, data, variance=variance, **arguments)
        survey = _run_pass(
            data, reader.columns, partial(_survey, reader), partial(_merge_surveys, reader)
        )
        left_out = survey.left_out if survey else {}
        dropped = [Dropped(why, len(rows), listing(rows)) for why, rows in left_out.items() if rows]
        if survey is None or not survey.nobs:
            reasons = " ".join(map(str, dropped)) or "The data, or the subset, are empty."
            raise DataError(f"No rows are left to fit. {reasons}")
        arguments |= {"eval_env": reader.scope, "variance": variance}
        examples = from_formula(reader.formula.text, Partition(survey.examples), **arguments)
        examples = replace(examples, dropped=tuple(dropped))
        unfactored = Factors({}, Counter(), 0.0)
        source = cls(data, reader, examples, survey.nobs, survey.checksum, unfactored)
        if survey.names == {examples.names}:
            factors = survey.factors[0]
        else:
            factors = source._run(partial(_factors, reader), Factors.merge)
        return replace(source, factors=factors)._with_constant_found()

    def _with_constant_found(self) -> PartitionedSample:
        """Find a constant among the columns, of which the examples alone are no proof."""
        if self.has_intercept:
            return self
        r, examples = self.r, self.examples
        ones, x = r[:, 0], r[:, 1:-1]
        flat = np.flatnonzero(column_norms(x[1:]) * RANK_LIMIT < np.abs(x[0]))
        constant = (int(flat[0]), float(examples.x[0, flat[0]])) if flat.size else None
        examples = replace(examples, constant=constant, has_constant=spans(x, ones))
        return replace(self, examples=examples.following_regressors())

    @cached_property
    def r(self) -> Array:
        """The factor of all the rows, at the known weights."""
        return merged(list(self.factors.r.values()))

    @property
    def has_intercept(self) -> bool:
        """Whether the column of ones in each R factor is the model's own."""
        return INTERCEPT in self.reader.formula.terms

    @cached_property
    def group_keys(self) -> list[tuple[Any, ...]]:
        """The keys of the factors, in the order of the groups."""
        groups = self.examples.covariates
        if not isinstance(groups, Grouping):
            return list(self.factors.r)
        crossed = isinstance(groups.labels, pd.MultiIndex)
        keys = [label if crossed else (label,) for label in groups.labels]
        if set(keys) != set(self.factors.r):
            raise DataError(
                f"The labels of {groups.name} have different types in different partitions. Give "
                "them one, with data.astype()."
            )
        return keys

    def model_factor(self, r: Array) -> Array:
        """Turn a factor of [1 | X | y] into that of the model's own [X | y]."""
        return r if self.has_intercept else triangularize(r[:, 1:])

    def reduce(
        self,
        whole: Fit,
        job: Callable[[Fit], Part],
        merge: Callable[[list[Part]], Part],
        columns: Collection[Any] = (),
    ) -> Part:
        """Make a pass in which the job gets each partition's share of a fit."""
        first, estimates = solve_r(self.model_factor(self.r)), whole.with_rows_in(IN_MEMORY)
        return self._run(partial(_on_share, estimates, first, job), merge, columns)

    def _run(
        self,
        job: Callable[[Reading, Array], Part],
        merge: Callable[[list[Part]], Part],
        columns: Collection[Any] = (),
    ) -> Part:
        assert self.examples.recipe is not None
        found = _run_pass(
            self.frame,
            {*self.reader.columns, *columns},
            partial(_on_reading, self.reader, self.examples.recipe, job),
            partial(_merge_checked, merge),
        )
        if found is None or found[0] != self.checksum:
            raise DataError(
                "The Dask DataFrame gave other rows than when the model first read it. Its files "
                "or a function in the formula may have changed, or it may draw random numbers. "
                "Build the model again, after data.persist() if the rows are random."
            )
        return found[1]

"""The covariance of a fit to partitions. The middle of a sandwich is a sum over them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.expression import Expression
from sm_hetero.design.grouping import cluster_ways, group_parts
from sm_hetero.design.mask import learn_complete
from sm_hetero.errors import HeteroError, listing, named
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.blind_spots import Units, effects_of_units, spot_of_units, with_blind_spots
from sm_hetero.inference.cov_types import as_reported, covariance_of
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.dependence import clustered, dependent_covariance, nested_rank, totals_by
from sm_hetero.inference.sandwich import MULTIPLIERS, Context, covariance_of_meat, meat_of
from sm_hetero.linalg.clusters import shortened
from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE, leverage, orthonormal_rows, row_norms_squared
from sm_hetero.linalg.solve import Solution
from sm_hetero.partitions.estimate import Solved
from sm_hetero.partitions.further import Expressions, over_fit
from sm_hetero.partitions.passes import add_up
from sm_hetero.partitions.reader import Crossing, SomeRows, UsedScope, header_of, refuse_values

# HC5 needs the largest leverage beforehand, and HC2-BM needs the rows for every new contrast.
_SANDWICHES = [name for name in MULTIPLIERS if name not in ("HC5", "HC2-BM")]
_TYPES = ["nonrobust", "fixed scale", *_SANDWICHES, "cluster"]


def check_type(name: str) -> None:
    """Refuse a covariance that is no sum over partitions."""
    if name not in _TYPES:
        raise HeteroError(
            f"cov_type={name!r} needs all the rows at once. With a Dask DataFrame, use one of "
            f"{listing(_TYPES, limit=len(_TYPES))}, or fit data.compute()."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _StandIn(Fit):
    """A fit as a covariance sees it: the shape of its rows, and any clusters' total scores."""

    scores: Array

    @classmethod
    def of(cls, solved: Solved, scores: Array) -> _StandIn:
        fit, nobs = solved.fit, solved.source.nobs
        x = np.broadcast_to(np.nan, (nobs, len(fit.sample.names)))  # it takes no memory
        sample = replace(fit.sample, x=x, y=x[:, 0])
        return cls(sample, fit.whitener, fit.solution, fit.variance, scores=scores)

    def basis(self) -> Array:
        return self.scores

    @property
    def wresid(self) -> Array:
        return np.ones(len(self.scores))


def covariance_over(solved: Solved, name: str, keywords: Mapping[str, Any]) -> Covariance:
    """Return a covariance. A robust one takes a pass; ``groups`` names the clusters."""
    if name in _SANDWICHES:
        return _sandwich(solved, name)
    if name == "cluster" and "groups" in keywords:
        return _clustered(solved, **keywords)
    return covariance_of(_StandIn.of(solved, np.empty((0, 0))), name, **keywords)


def _sandwich(solved: Solved, name: str) -> Covariance:
    fit = _StandIn.of(solved, np.empty((0, 0)))
    job = partial(_meat, name, Context.of(fit, name), solved.first)
    meat, exact, each = over_fit(solved.source, solved.fit, job, add_up)
    rows = np.concatenate(each)
    return as_reported(fit, name, covariance_of_meat(fit, name, meat, rows, named("row", exact)))


def _meat(name: str, context: Context, first: Solution, fit: Fit) -> tuple[Any, ...]:
    sample = fit.sample
    if context.q:
        context = replace(context, h_first=leverage(sample.x, sample.weights, first.root))
    meat, hat, _ = meat_of(fit, name, context)
    exact = hat >= UNIT_LEVERAGE
    rows = orthonormal_rows(sample.x, fit.system.weights, fit.solution.root, np.flatnonzero(exact))
    return meat, SomeRows.of(sample.index, exact), [rows]


def _clustered(solved: Solved, groups: Any, **keywords: Any) -> Covariance:
    """Return the cluster covariance. A cell is a cluster, or with two ways a pair of them."""
    refuse_values(groups, "cov_kwds['groups']")
    source = solved.source
    header = header_of(source.data, UsedScope())
    ways = [group_parts(way, header) for way in cluster_ways(groups, header)]
    expressions = Expressions.of(list(dict.fromkeys(code for way in ways for code in way)), header)
    parts = [Expression.bind(code, header) for code in expressions.codes]
    if any(part.syntax.bare is None for part in parts):
        expressions.examples(source, solved.fit.solution.params, with_levels=False)
    totals = over_fit(
        source, solved.fit, partial(_scores, parts), _merge_scores, expressions.columns
    )
    labels = totals.index.to_frame(index=False).set_axis(list(expressions.codes), axis=1)
    codes = np.column_stack([labels.groupby(way, sort=False).ngroup() for way in ways])
    if len(ways) > 2 or codes.max(axis=0).min() < 1:
        raise HeteroError("Clustering needs one or two columns, each with at least 2 clusters.")
    scores, lengths = np.hsplit(totals.to_numpy(copy=True), [-1])
    fit, units = _StandIn.of(solved, scores), [Units(way, "cluster") for way in codes.T]
    heavy = [np.bincount(way.codes, lengths[:, 0]) >= way.leverage for way in units]
    wanted = np.any([marks[way.codes] for marks, way in zip(heavy, units, strict=True)], axis=0)
    if not wanted.any():
        dependence = clustered(fit, codes, nested=0, **keywords)
        return dependent_covariance(fit, "cluster", replace(dependence, units=()))
    # Only a cluster of high leverage can hide an error, and to find out takes one more pass.
    job = partial(_outlines, parts, pd.MultiIndex.from_frame(labels), wanted)
    found = over_fit(source, solved.fit, job, add_up, expressions.columns)
    q, of_q, extremes, of_extremes = map(np.concatenate, found)
    outline = replace(solved.fit, sample=replace(solved.fit.sample, x=extremes))
    outline_ways = list(codes[of_extremes].T)
    dependence = clustered(fit, codes, nested=nested_rank(outline, outline_ways), **keywords)
    covariance = dependent_covariance(fit, "cluster", replace(dependence, units=()))
    projection, spots = Projection(q, None, np.eye(q.shape[1])), []
    for way in units:
        of_rows = replace(way, codes=way.codes[of_q])
        spots.append(spot_of_units(projection, of_rows, row_norms_squared(q)))
    return with_blind_spots(
        fit, covariance, spots, lambda: effects_of_units(outline.sample, outline_ways)
    )


def _outlines(parts: list[Expression], cells: pd.Index, wanted: Array, fit: Fit) -> tuple[Any, ...]:
    """Return the R factor of each wanted cell's Q, and every cell's least and greatest x."""
    labels, codes = _cells(parts, fit)
    owners = cells.get_indexer(labels)[codes]
    kept = np.intersect1d(owners, np.flatnonzero(wanted))
    factors = [shortened(fit.projection.rows(np.flatnonzero(owners == cell))) for cell in kept]
    by_cell = pd.DataFrame(fit.sample.x).groupby(owners)
    extremes = pd.concat([by_cell.min(), by_cell.max()])
    of_factors = np.repeat(kept, np.array([len(factor) for factor in factors], dtype=int))
    return factors, [of_factors], [extremes.to_numpy()], [extremes.index.to_numpy()]


def _scores(parts: list[Expression], fit: Fit) -> pd.DataFrame:
    """Return each cell's total score, and then the sum of its leverages."""
    (labels, codes), q = _cells(parts, fit), fit.basis()
    lengths = np.bincount(codes, row_norms_squared(q))
    q *= fit.wresid[:, None]
    return pd.DataFrame(np.column_stack([totals_by(q, codes), lengths]), labels)


def _cells(parts: list[Expression], fit: Fit) -> tuple[pd.Index, Array]:
    table = fit.sample.table
    clusters = Crossing.of({part.name: learn_complete(part, table)[1] for part in parts})
    # Categories differ from one partition to the next, but their labels do not.
    labels = pd.MultiIndex.from_arrays([np.asarray(column) for column in clusters.labels])
    return labels, clusters.codes


def _merge_scores(parts: list[pd.DataFrame]) -> pd.DataFrame:
    totals = pd.concat(parts)
    return totals.groupby(level=list(range(totals.index.nlevels)), sort=False).sum()

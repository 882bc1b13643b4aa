"""The cluster covariance of a fit to partitions, from each cluster's total score."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.expression import Expression
from sm_hetero.design.grouping import cluster_ways, group_parts
from sm_hetero.design.mask import learn_complete
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.blind_spots import Units, effects_of_units, spot_of_units, with_blind_spots
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.dependence import (
    clustered,
    covariance_of_scores,
    nested_rank,
    totals_by,
)
from sm_hetero.linalg.clusters import shortened
from sm_hetero.linalg.parts import add_up
from sm_hetero.linalg.projection import Projection
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import row_norms_squared
from sm_hetero.partitions.expressions import Expressions
from sm_hetero.partitions.reader import Crossing, UsedScope, header_of, refuse_values
from sm_hetero.partitions.sample import PartitionedSample


def cluster_covariance(
    data: PartitionedSample, fit: Fit, groups: Any, **keywords: Any
) -> Covariance:
    """Return the cluster covariance. A cell is a cluster, or with two ways a pair of them."""
    refuse_values(groups, "cov_kwds['groups']")
    header = header_of(data.frame, UsedScope())
    ways = [group_parts(way, header) for way in cluster_ways(groups, header)]
    expressions = Expressions.of(ways, header)
    parts = [Expression.bind(code, header) for code in expressions.codes]
    if any(part.syntax.bare is None for part in parts):
        expressions.examples(data, fit, with_levels=False)
    totals = data.reduce(fit, partial(_scores, parts), _merge_scores, expressions.columns)
    labels = totals.index.to_frame(index=False).set_axis(list(expressions.codes), axis=1)
    codes = np.column_stack([labels.groupby(way, sort=False).ngroup() for way in ways])
    if len(ways) > 2 or codes.max(axis=0).min() < 1:
        raise HeteroError("Clustering needs one or two columns, each with at least 2 clusters.")
    scores, lengths = np.hsplit(totals.to_numpy(copy=True), [-1])
    units = [Units(way, "cluster") for way in codes.T]
    heavy = [np.bincount(way.codes, lengths[:, 0]) >= way.leverage for way in units]
    wanted = np.any([marks[way.codes] for marks, way in zip(heavy, units, strict=True)], axis=0)
    if not wanted.any():
        dependence = clustered(fit, codes, nested=0, **keywords)
        return with_blind_spots(fit, covariance_of_scores(fit, "cluster", dependence, scores))
    # Only a cluster of high leverage can hide an error, and to find out takes one more pass.
    job = partial(_outlines, parts, pd.MultiIndex.from_frame(labels), wanted)
    found = data.reduce(fit, job, add_up, expressions.columns)
    q, of_q, extremes, of_extremes = map(np.concatenate, found)
    outline, its_ways = replace(fit.sample, x=extremes), list(codes[of_extremes].T)
    nested = nested_rank(outline, fit.solution, its_ways)
    dependence = clustered(fit, codes, nested=nested, **keywords)
    covariance = covariance_of_scores(fit, "cluster", dependence, scores)
    projection, spots = Projection(q, None, np.eye(q.shape[1])), []
    for way in units:
        of_rows = replace(way, codes=way.codes[of_q])
        spots.append(spot_of_units(projection, of_rows, row_norms_squared(q)))
    return with_blind_spots(fit, covariance, spots, lambda: effects_of_units(outline, its_ways))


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

"""R factors of [1 | X | y], which stand for any number of rows in a least-squares problem."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_hetero.design.covariates import with_constant
from sm_hetero.errors import DataError
from sm_hetero.linalg.parts import merged
from sm_hetero.linalg.qr import Array, group_r_factors, is_stiff, r_factor
from sm_hetero.linalg.rows import sum_of_logs
from sm_hetero.partitions.reader import Crossing

MAX_FACTOR_CELLS = 25_000_000


@dataclass(frozen=True, eq=False)
class Factors:
    """
    A factor for each group, under its labels; without groups, one under ``()``.

    The first column is of ones even if X has no intercept, since R² and the overall F need it.
    """

    r: dict[tuple[Any, ...], Array]
    sizes: Counter[tuple[Any, ...]]
    log_weights: float

    @classmethod
    def of(
        cls,
        x: Array,
        y: Array,
        weights: Array | None,
        has_intercept: bool,
        groups: Crossing | None = None,
    ) -> Factors:
        """Factor the rows of one partition."""
        x, log_weights = x if has_intercept else with_constant(x), sum_of_logs(weights)
        if groups is None:
            return cls({(): r_factor(x, y, weights)}, Counter({(): len(y)}), log_weights)
        codes, keys = groups.codes, groups.keys
        _refuse_too_many(len(keys), x.shape[1] + 1)
        if weights is not None and is_stiff(weights):  # r_factor puts the heavy rows first
            members = (codes == code for code in range(len(keys)))
            each = [r_factor(x[rows], y[rows], weights[rows]) for rows in members]
        else:
            each = np.split(group_r_factors(x, y, weights, codes, len(keys)), len(keys))
        sizes = dict(zip(keys, np.bincount(codes).tolist(), strict=True))
        return cls(dict(zip(keys, each, strict=True)), Counter(sizes), log_weights)

    @classmethod
    def merge(cls, parts: Sequence[Factors]) -> Factors:
        """Return the factors of all the parts' rows."""
        sizes: Counter[tuple[Any, ...]] = sum((part.sizes for part in parts), Counter())
        _refuse_too_many(len(sizes), len(next(iter(parts[0].r.values()))))
        r = {key: merged([part.r[key] for part in parts if key in part.r]) for key in sizes}
        return cls(r, sizes, sum(part.log_weights for part in parts))


def _refuse_too_many(count: int, width: int) -> None:
    if count * width**2 > MAX_FACTOR_CELLS:
        raise DataError(
            f"With a Dask DataFrame each group is held as a {width} by {width} matrix, which "
            f"allows {MAX_FACTOR_CELLS // width**2:,} groups; there are more. Merge some groups."
        )

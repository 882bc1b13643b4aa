"""Beck and Katz's (1995) covariance, for series that are correlated with one another."""

from __future__ import annotations

import numpy as np

from sm_hetero.errors import DataError, HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.blind_spots import with_blind_spots
from sm_hetero.inference.covariance import Covariance
from sm_hetero.limits import PANEL_CELLS
from sm_hetero.linalg.qr import Array

FEW_PERIODS = 20
_PAIRS_AT_ONCE = 2_000_000


def panel_corrected(fit: Fit, name: str, groups: Array, time: Array) -> Covariance:
    """Give each pair of groups one covariance, from the periods that both of them have."""
    if groups.ndim > 1:
        raise HeteroError(f"cov_type={name!r} takes one column of groups, and one of time.")
    count, periods, width = int(groups.max()) + 1, int(time.max()) + 1, fit.solution.root.shape[1]
    PANEL_CELLS.check(count * periods * width, f"cov_type={name!r}")
    present, resid = np.zeros((2, count, periods))
    np.add.at(present, (groups, time), 1)
    if (repeated := present[groups, time] > 1).any():
        raise DataError(
            f"cov_type={name!r} takes one row for each group and period, but some are shared, in "
            f"{fit.sample.table.name_rows(repeated)}."
        )
    basis = np.zeros((count, periods, width))
    resid[groups, time], basis[groups, time] = fit.wresid, fit.basis()
    mixed = _covariances_times(resid, present, basis.reshape(count, -1)).reshape(basis.shape)
    description = (
        f"Standard errors are panel-corrected (Beck and Katz): each of {count} groups has its own "
        "variance, and its own correlation with each other group. They assume that these are the "
        f"same in all {periods} periods, and that no error is correlated with an earlier one."
    )
    if periods < FEW_PERIODS:
        description += " With so few periods they are often too small."
    inner = np.tensordot(basis, mixed, ((0, 1), (0, 1)))
    covariance = Covariance(name, fit.solution.root, inner, description, True, periods - 1)
    return with_blind_spots(fit, covariance)


def _covariances_times(resid: Array, present: Array, values: Array) -> Array:
    """Multiply by the groups' covariance matrix, which may be too large to hold."""
    if present.all():
        return np.linalg.multi_dot([resid, resid.T, values]) / resid.shape[1]
    parts = np.array_split(np.arange(len(resid)), len(resid) ** 2 // _PAIRS_AT_ONCE + 1)
    blocks = (resid[some] @ resid.T / np.maximum(present[some] @ present.T, 1) for some in parts)
    return np.vstack([block @ values for block in blocks])

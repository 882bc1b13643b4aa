"""Linear restrictions on the coefficients, in any form that statsmodels' tests accept."""

from __future__ import annotations

from typing import Any

import patsy

from sm_hetero.errors import HeteroError, listing
from sm_hetero.linalg.qr import Array


def read_constraints(spec: Any, names: list[str]) -> tuple[Array, Array]:
    """Return R and q of the restrictions R b = q."""
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(spec)
    except (patsy.PatsyError, ValueError) as error:
        raise HeteroError(
            f"The restrictions cannot be read: {error}\nThe coefficients are {listing(names, 12)}."
        ) from error
    return constraint.coefs, constraint.constants[:, 0]

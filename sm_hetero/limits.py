"""The sizes past which a request is refused before any work is done. The manual lists them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

from sm_hetero.errors import DataError

Count = TypeVar("Count", bound=float)


@dataclass(frozen=True)
class Limit:
    """The most of something, and what to do about more."""

    most: int
    unit: str
    advice: str

    def check(self, count: Count, subject: str) -> Count:
        """Return a count, unless it is past the limit."""
        if count > self.most:
            shown = f"{count:,.0f}" if count < 10**18 else "too many"
            raise DataError(
                f"{subject} asks for {shown} {self.unit}, past the limit of {self.most:,}. "
                f"{self.advice}"
            )
        return count


_LOWER = "Write only the interactions that you need, or lower the power."
TERMS = Limit(5_000, "terms or more", _LOWER)
CROSSINGS = Limit(5_000_000, "products of terms or more", _LOWER)
COLUMNS = Limit(5_000, "columns", "Use fewer knots or levels.")
CELLS = Limit(1_000_000_000, "cells (rows times columns)", "Use fewer knots.")
# Past this degree, scipy's routine takes the interpreter down.
SPLINE_DEGREE = Limit(20, "as its degree", "The usual degree is 3; raise df for a closer fit.")
# Past this degree, the powers of the levels' positions overflow.
POLY_DEGREE = Limit(161, "as its degree", "Use a spline, or another contrast.")

REPLICATES = Limit(10_000_000, "replicates", "9,999 are enough for most purposes.")
REPLICATE_CELLS = Limit(100_000_000, "coefficients of replicates", "Use fewer reps.")
REPLICATE_ROWS = Limit(100_000_000_000, "rows of replicates", "Use fewer reps.")

LAGS = Limit(5_000, "lags", "Use fewer.")
POWERS = Limit(500_000, "powers", "Give fewer.")
ADDED_CELLS = Limit(250_000_000, "cells (rows times added columns)", "Use fewer.")
SPLIT_ROWS = Limit(1_000_000_000, "rows in all its splits", "Use fewer splits.")
SUBSETS = Limit(200_000, "subsets", "Lower nbest or max_size.")
PANEL_CELLS = Limit(
    200_000_000, "cells (groups times periods times coefficients)", "Use 'hac-groupsum'."
)

VALUES = Limit(20_000_000, "values", "Give them in parts.")
GRID_VALUES = Limit(1_000_000, "values", "Give fewer.")
T_TEST_PAIRS = Limit(50_000, "pairs", "Use pairwise(), with a control= or some levels in at=.")
PAIR_CELLS = Limit(
    100_000_000,
    "cells (pairs times coefficients)",
    "That is too many pairs: use pairwise() with a control=, or choose some levels with at=.",
)

VISITS = Limit(50, "distinct times", "Use AR1 or Exchangeable, or group the times into visits.")
_USE_CLUSTER = "Use cov_type='cluster', or method='loo' with cov_type='CR2'."
BLOCK_ROWS = Limit(3_000, "rows of one subject", _USE_CLUSTER)
BLOCK_CELLS = Limit(100_000_000, "pairs of rows within subjects", _USE_CLUSTER)
COVARIANCE_ROWS = Limit(10_000, "rows", "Use correlation_params and fitted_variance.")
PARAMETER_ROWS = Limit(50_000_000, "cells (rows times parameters)", "Use cov_type='CR2'.")

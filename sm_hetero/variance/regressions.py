"""Where a variance function that the first release pickled looks for its class."""

from sm_hetero.variance.linear_sd import LinearSD
from sm_hetero.variance.linear_variance import LinearVariance
from sm_hetero.variance.log_linear import LogLinear
from sm_hetero.variance.power import Power

__all__ = ["LinearSD", "LinearVariance", "LogLinear", "Power"]

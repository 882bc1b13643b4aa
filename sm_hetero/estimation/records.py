"""
Saving and loading: a fit and its variance function as plain dicts, and back.

The keys are part of the file format, so a field that is renamed must keep its old key.
"""

from __future__ import annotations

from dataclasses import dataclass
from inspect import signature
from typing import Any

from sm_hetero.correlation.records import CORRELATION, STRUCTURES, read_whitener, write_whitener
from sm_hetero.design.records import Codec, Record, by_keys, optional, read_sample, write_sample
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.absent_rows import Absent
from sm_hetero.estimation.error_variance import ErrorVariance
from sm_hetero.estimation.fit import IN_MEMORY, Fit, RowSource, Settings, VarianceFit
from sm_hetero.estimation.residual_distribution import ResidualDistribution
from sm_hetero.estimation.sums import ResidualTotals, ResponseTotals
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import Solution
from sm_hetero.variance.base import VarianceFunction
from sm_hetero.variance.bernoulli import Bernoulli
from sm_hetero.variance.constant import Constant
from sm_hetero.variance.constant_power import ConstantPower
from sm_hetero.variance.groups import Groups
from sm_hetero.variance.known import Heterogeneity, KnownVariance
from sm_hetero.variance.linear_sd import LinearSD
from sm_hetero.variance.linear_variance import LinearVariance
from sm_hetero.variance.log_linear import LogLinear
from sm_hetero.variance.model import model_of
from sm_hetero.variance.power import Power

_OF_RESPONSE = by_keys(ResponseTotals, "centered_tss uncentered_tss log_weights")
_OF_RESIDUALS = by_keys(ResidualTotals, "ssr_unweighted tss_unweighted skew kurtosis durbin_watson")
_DISTRIBUTION = by_keys(ResidualDistribution, "sizes values independent")
_ERROR_VARIANCE = by_keys(ErrorVariance, "params factor basis group_df")
_SOLUTION = by_keys(
    Solution, "params root r null ssr log_det condition resid effects effects_rank effects_size"
)
_VARIANCE = by_keys(
    VarianceFit,
    "params labels count cov df sizes mean_params first_mse converged iterations notes factor",
    settings=by_keys(Settings, "method maxiter tol"),
    heterogeneity=Codec(lambda h: (h.q, h.df, h.i_squared, h.excess), lambda h: Heterogeneity(*h)),
    correlation=CORRELATION,
)
_BUILT_IN: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Bernoulli,
        Constant,
        ConstantPower,
        Groups,
        KnownVariance,
        LinearSD,
        LinearVariance,
        LogLinear,
        Power,
    )
}


@dataclass(frozen=True, repr=False)
class AbsentFunction(VarianceFunction):
    """Stands for a user's variance function whose class could not be found on loading."""

    description: str
    fixed_scale: bool = False  # type: ignore[misc]

    def fit(self, z: Array, resid: Array) -> Array:
        """Refuse."""
        raise HeteroError(f"Define the class of {self!r}, and load the results again.")

    def variance(self, params: Array, z: Array) -> Array:
        """Refuse."""
        return self.fit(z, params)

    def __repr__(self) -> str:
        return self.description


def write_function(function: VarianceFunction) -> Record:
    """Record a built-in function by its public name and arguments, and a user's by its class."""
    kind = type(function)
    if _BUILT_IN.get(kind.__name__) is kind:
        arguments = {name: getattr(function, name) for name in signature(kind).parameters}
        return {"name": kind.__name__, "arguments": arguments}
    # The class stands under its name, by which it is looked for if it cannot be imported.
    return {
        "class": {kind.__name__: kind},
        "state": vars(function),
        "description": repr(function),
        "fixed_scale": function.fixed_scale,
    }


def read_function(record: Record) -> VarianceFunction:
    """Rebuild a variance function from its record."""
    if "name" in record:
        return _BUILT_IN[record["name"]](**record["arguments"])
    (kind,) = record["class"].values()
    if not isinstance(kind, type):
        return AbsentFunction(record["description"], record.get("fixed_scale", False))
    function: Any = object.__new__(kind)
    vars(function).update(record["state"])
    return function


def _write_variance(variance: VarianceFit) -> Record:
    function, changed = write_function(variance.function), sorted(variance.model.changed)
    return {"function": function, "changed": changed} | _VARIANCE.write(variance)


def _read_variance(record: Record) -> VarianceFit:
    model = model_of(read_function(record["function"]), record.get("changed"))
    return _VARIANCE.read(record, model=model)


def write_fit(fit: Fit, refit: ErrorVariance | None) -> Record:
    """Return a fit's record, with any refitted function that outlives its rows."""
    return {
        "sample": write_sample(fit.sample),
        **write_whitener(fit.whitener),
        "solution": _SOLUTION.write(fit.solution),
        "variance": optional(_write_variance, fit.variance),
        "error_variance": optional(_ERROR_VARIANCE.write, refit),
        "distributions": {
            kind: _DISTRIBUTION.write(each) for kind, each in fit.rows.distributions.items()
        },
    }


def write_totals(fit: Fit) -> Record:
    """Record the sums that stand for a fit's rows."""
    return {
        "nobs": fit.nobs,
        **_OF_RESPONSE.write(fit.response_totals),
        **_OF_RESIDUALS.write(fit.residual_totals),
        # The fit holds these too, but earlier releases look for them here.
        "rank": fit.solution.rank,
        "has_constant": fit.sample.has_constant,
        "variance_params": fit.variance.with_correlations if fit.variance else 0,
        "ssr": fit.solution.ssr,
        "log_det": fit.solution.log_det,
    }


def read_fit(record: Record, totals: Record | None) -> Fit:
    """Rebuild a fit from its record, and any totals that stand for its rows."""
    rows: RowSource = IN_MEMORY
    if totals is not None:
        rows = Absent(
            totals["nobs"],
            _OF_RESPONSE.read(totals),
            _OF_RESIDUALS.read(totals),
            optional(_ERROR_VARIANCE.read, record.get("error_variance")),
            {
                kind: _DISTRIBUTION.read(each)
                for kind, each in record.get("distributions", {}).items()
            },
        )
    sample = read_sample(record["sample"], STRUCTURES)
    variance = optional(_read_variance, record["variance"])
    return Fit(
        sample,
        read_whitener(record, sample, variance.correlation if variance else None),
        _SOLUTION.read(record["solution"]),
        variance,
        rows,
    )

"""
Saving and loading: a fit and its variance function as plain dicts, and back.

The keys are part of the file format, so they stay when a class or a field is renamed.
"""

from __future__ import annotations

from dataclasses import dataclass
from inspect import signature
from typing import Any

from sm_hetero.correlation.records import (
    STRUCTURES,
    read_correlation,
    read_whitener,
    write_correlation,
    write_whitener,
)
from sm_hetero.design.records import Record, optional, read_sample, write_sample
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

_OF_RESPONSE = ("centered_tss", "uncentered_tss", "log_weights")
_OF_RESIDUALS = ("ssr_unweighted", "tss_unweighted", "skew", "kurtosis", "durbin_watson")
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
    settings = variance.settings
    return {
        "function": write_function(variance.function),
        "changed": sorted(variance.model.changed),
        "settings": {"method": settings.method, "maxiter": settings.maxiter, "tol": settings.tol},
        "params": variance.params,
        "labels": variance.labels,
        "count": variance.count,
        "cov": variance.cov,
        "df": variance.df,
        "sizes": variance.sizes,
        "mean_params": variance.mean_params,
        "first_mse": variance.first_mse,
        "converged": variance.converged,
        "iterations": variance.iterations,
        "notes": variance.notes,
        "factor": variance.factor,
        "heterogeneity": optional(
            lambda h: (h.q, h.df, h.i_squared, h.excess), variance.heterogeneity
        ),
        "correlation": optional(write_correlation, variance.correlation),
    }


def _read_variance(record: Record) -> VarianceFit:
    settings = record["settings"]
    return VarianceFit(
        model=model_of(read_function(record["function"]), record.get("changed")),
        settings=Settings(settings["method"], settings["maxiter"], settings["tol"]),
        params=record["params"],
        labels=record["labels"],
        count=record["count"],
        cov=record["cov"],
        df=record["df"],
        sizes=record["sizes"],
        mean_params=record["mean_params"],
        first_mse=record["first_mse"],
        converged=record["converged"],
        iterations=record["iterations"],
        notes=record["notes"],
        factor=record.get("factor"),
        heterogeneity=optional(lambda h: Heterogeneity(*h), record.get("heterogeneity")),
        correlation=optional(read_correlation, record.get("correlation")),
    )


def _write_error_variance(refit: ErrorVariance) -> Record:
    return {
        "params": refit.params,
        "factor": refit.factor,
        "basis": refit.basis,
        "group_df": refit.group_df,
    }


def _read_error_variance(record: Record) -> ErrorVariance:
    return ErrorVariance(record["params"], record["factor"], record["basis"], record["group_df"])


def _write_solution(solution: Solution) -> Record:
    return {
        "params": solution.params,
        "root": solution.root,
        "r": solution.r,
        "null": solution.null,
        "ssr": solution.ssr,
        "log_det": solution.log_det,
        "condition": solution.condition,
        "resid": solution.resid,
        "effects": solution.effects,
        "effects_rank": solution.effects_rank,
        "effects_size": solution.effects_size,
    }


def _read_solution(record: Record) -> Solution:
    return Solution(
        params=record["params"],
        root=record["root"],
        r=record["r"],
        null=record["null"],
        ssr=record["ssr"],
        log_det=record["log_det"],
        condition=record["condition"],
        resid=record["resid"],
        effects=record.get("effects"),
        effects_rank=record.get("effects_rank", 0),
        effects_size=record.get("effects_size", 0.0),
    )


def write_fit(fit: Fit, refit: ErrorVariance | None) -> Record:
    """Return a fit's record, with any refitted function that outlives its rows."""
    return {
        "sample": write_sample(fit.sample),
        **write_whitener(fit.whitener),
        "solution": _write_solution(fit.solution),
        "variance": optional(_write_variance, fit.variance),
        "error_variance": optional(_write_error_variance, refit),
        "distributions": {
            kind: {"sizes": each.sizes, "values": each.values, "independent": each.independent}
            for kind, each in fit.rows.distributions.items()
        },
    }


def write_totals(fit: Fit) -> Record:
    """Record the sums that stand for a fit's rows."""
    response, residuals = fit.response_totals, fit.residual_totals
    return {
        "nobs": fit.nobs,
        **dict(zip(_OF_RESPONSE, response, strict=True)),
        **dict(zip(_OF_RESIDUALS, residuals, strict=True)),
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
            ResponseTotals(*(totals[key] for key in _OF_RESPONSE)),
            ResidualTotals(*(totals[key] for key in _OF_RESIDUALS)),
            optional(_read_error_variance, record.get("error_variance")),
            {
                kind: ResidualDistribution(each["sizes"], each["values"], each["independent"])
                for kind, each in record.get("distributions", {}).items()
            },
        )
    sample = read_sample(record["sample"], STRUCTURES)
    variance = optional(_read_variance, record["variance"])
    return Fit(
        sample,
        read_whitener(record, sample, variance.correlation if variance else None),
        _read_solution(record["solution"]),
        variance,
        rows,
    )

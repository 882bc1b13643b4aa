"""`fit_sample`, the one way from a sample to a fit: estimate the variances, then solve."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np

from sm_hetero.correlation.base import Correlation
from sm_hetero.design.carrier import with_values
from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.correlated import fit_correlated
from sm_hetero.estimation.failed_weights import with_failure_noted
from sm_hetero.estimation.fit import Fit, Settings
from sm_hetero.estimation.independent import estimate_variance, weighted_fit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.estimation.problem import SampleProblem, refuse_too_few_rows
from sm_hetero.variance.base import VarianceFunction, check_method, input_of
from sm_hetero.variance.constant import Constant
from sm_hetero.variance.groups import Groups
from sm_hetero.variance.log_linear import LogLinear
from sm_hetero.variance.model import model_of


def choose_function(groups: Any, variance: Any, correlation: Any = None) -> VarianceFunction:
    """Turn the arguments ``groups`` and ``variance`` into a variance function."""
    if groups is not None and variance is not None:
        raise HeteroError(
            "Give groups= or variance=, not both. For groups and covariates together, write "
            "variance='C(g) + z'."
        )
    if groups is None and variance is None and correlation is not None:
        return Constant()
    if groups is not None:
        variance = groups if isinstance(groups, Groups) else Groups(groups)
    if callable(variance):
        raise HeteroError(
            f"variance must be a formula or a VarianceFunction object, such as Power('x'); got "
            f"{variance!r}."
        )
    function = variance if isinstance(variance, VarianceFunction) else LogLinear(variance)
    return with_values(function, [input_of(function).spec], _private)


def choose_correlation(correlation: Any) -> Correlation | None:
    """Check the argument ``correlation``."""
    if correlation is None:
        return None
    if not isinstance(correlation, Correlation):
        raise HeteroError(
            "correlation must be AR1(subject, time), Exchangeable(subject), Unstructured(subject, "
            f"time) or Toeplitz(subject, time), as in AR1('firm', 'year'); got {correlation!r}."
        )
    return with_values(correlation, [correlation.subject, correlation.time], _private)


def _private(values: Any) -> Any:
    """Copy values, which a refit reads again, in case the user edits them meanwhile."""
    if hasattr(values, "__dask_graph__"):  # not always copyable, and refused when it is read
        return values
    is_flat_list = type(values) is list and not (values and np.ndim(values[0]))
    return list(values) if is_flat_list and len(values) >= 10 else deepcopy(values)


def usual_method(sample: Sample) -> str:
    """Name the method that ``fit()`` means."""
    return "twostep" if sample.subjects is None else "reml"


def fit_sample(
    sample: Sample, function: VarianceFunction | None = None, settings: Settings | None = None
) -> Fit:
    """Fit a sample: by FGLS with a variance function, else at its known weights."""
    if not len(sample):
        raise HeteroError("This model holds no data, since remove_data() took them out.")
    if function is None:
        assert sample.subjects is None  # a correlation comes with a function, if only Constant
        fit = Fit.of(sample)
        refuse_too_few_rows(sample, fit.solution.rank, len(sample))
        return fit
    settings = settings or Settings(usual_method(sample))
    check_method(function, settings.method)
    if sample.subjects is not None:
        if function.fixed_scale:
            raise HeteroError(
                f"correlation= estimates the scale, which {function!r} fixes. For rows that depend "
                "on one another, leave it out and use cov_type='CR2'."
            )
        return with_failure_noted(fit_correlated(sample, model_of(function), settings))
    problem = SampleProblem.of(sample, model_of(function), METHODS[settings.method].passes)
    fit = weighted_fit(*estimate_variance(problem.with_overrides_tried(), settings))
    return with_failure_noted(fit)

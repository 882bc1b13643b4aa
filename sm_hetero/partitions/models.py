"""
The models and results of a Dask DataFrame: the usual classes, with passes in place of rows.

A copy or a saved file of such results is a plain one after ``remove_data()``.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NoReturn

from sm_hetero.errors import HeteroError, check_option, user_frame
from sm_hetero.estimation.fit import Settings
from sm_hetero.inference.cov_types import COV_TYPES
from sm_hetero.models import covariances
from sm_hetero.models.base_results import KeptStatistics
from sm_hetero.models.linear import model_of
from sm_hetero.models.statsmodels_compat import wrap
from sm_hetero.partitions.covariances import check_type, covariance_over
from sm_hetero.partitions.deferred import DeferredErrorVariance, DeferredTotals
from sm_hetero.partitions.estimate import Solved, check_function, fit_source
from sm_hetero.partitions.source import Source
from sm_hetero.partitions.spread import regress_squares
from sm_hetero.variance.base import VarianceFunction, input_of


def read_partitions(
    model_class: Any,
    formula: str,
    data: Any,
    function: VarianceFunction | None,
    hasconst: bool | None,
    absorb: Any,
    **arguments: Any,
) -> Any:
    """Build a model of a Dask DataFrame, which takes its first pass."""
    if absorb is not None:
        raise HeteroError(
            "absorb= needs all the rows at once, so it cannot be used with a Dask DataFrame. Put "
            "the factor in the formula, as C(firm), or fit data.compute()."
        )
    check_function(function)
    source = Source.read(
        formula, data, None if function is None else input_of(function), **arguments
    )
    if hasconst is not None:
        source = replace(source, examples=replace(source.examples, has_constant=bool(hasconst)))
    return _model(model_class, source, function)


def _model(model_class: Any, source: Source, function: VarianceFunction | None) -> Any:
    model = _mixed(_Model, model_class)._of(source.examples.without_rows(), function)
    vars(model).update(_partitions=source, _plain_class=model_class, nobs=float(source.nobs))
    return model


@cache
def _mixed(mixin: type, base: type) -> Any:
    return type(base.__name__, (mixin, base), {"__module__": __name__, "__doc__": base.__doc__})


def _refuse() -> NoReturn:
    """Refuse whatever the user's line called, by its name."""
    frames = inspect.stack(context=0)[: user_frame()[1] - 1]
    names = [frame.function for frame in frames if frame.function[0] not in "_<"]
    raise HeteroError(
        f"{names[-1] if names else 'This'} needs all the rows at once, and those of a Dask "
        "DataFrame are never in memory together. Fit data.compute(), or a sample such as "
        "data.sample(frac=0.01).compute()."
    )


class _Model:
    """Mixed into a model's class, it fits the partitions."""

    _partitions: Source

    def _estimate(self: Any, method: str, *limits: Any) -> Solved:
        if self._function is not None:
            return fit_source(self._partitions, self._function, Settings(method, *limits))
        if method != "twostep":
            check_option("With known weights (see fgls for others), method", method, ("qr", "pinv"))
        return fit_source(self._partitions, None, None)

    def _results(
        self: Any, solved: Solved, cov_type: str, cov_kwds: Any, use_t: bool | None
    ) -> Any:
        plain = self._named_alike(self._plain_class._of(solved.fit.sample, self._function))
        model = plain._solved_as(solved.fit, solved.source.nobs)
        totals = DeferredTotals.of_solved(solved)
        results = _results(model, solved, totals, cov_type, cov_kwds or {}, use_t)
        self._warn_of(solved.fit)
        return results

    @cached_property
    def _solution(self) -> Any:
        return fit_source(self._partitions, None, None).fit.solution

    def fit_regularized(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since a penalized fit needs all the rows at once."""
        _refuse()

    def __copy__(self: Any) -> Any:
        return self._named_alike(_model(self._plain_class, self._partitions, self._function))

    def __deepcopy__(self, memo: Any) -> Any:
        return self.__copy__()

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise HeteroError("A model of a Dask DataFrame cannot be saved. Save what fit() returns.")


def _results(
    model: Any,
    solved: Solved,
    totals: DeferredTotals,
    cov_type: str,
    given: Mapping[str, Any],
    use_t: bool | None,
) -> Any:
    """Work out a covariance, and wrap the fit with it."""
    name = covariances.checked_name(cov_type, given)
    check_type(name)
    keywords = covariances.keywords_for(name, given)
    if "scale" in COV_TYPES[name].takes:
        keywords.setdefault("scale", 1.0)
    covariance = covariances.as_asked(covariance_over(solved, name, keywords), use_t, given)
    kept = KeptStatistics(totals, covariance.df, None)
    results = _mixed(_Results, model._results_class)(model, solved.fit, covariance, keywords, kept)
    if results._predictor.refits:
        results._solved = solved.fit.without_rows(DeferredErrorVariance.of_solved(solved))
    overall, why = results._test_all_slopes(lambda: solved.r[:, 0] @ _columns(solved))
    results._kept = replace(kept, overall=overall, why_no_overall=why)
    results._partitioned = solved
    return wrap(results)


def _columns(solved: Solved) -> Any:
    return solved.r[:, 0 if solved.source.has_intercept else 1 : -1]


def _robust(name: str) -> cached_property[Any]:
    return cached_property(lambda results: results.get_robustcov_results(name)._covariance.matrix)


class _Results:
    """Mixed into the class of results, it goes back to the partitions for what a pass can give."""

    _partitioned: Solved

    @property
    def _fit(self) -> NoReturn:
        _refuse()

    cov_HC0, cov_HC1, cov_HC2, cov_HC3 = map(_robust, ("HC0", "HC1", "HC2", "HC3"))

    def _regress_squares(self, on: Any) -> Any:
        return regress_squares(self._partitioned, on)

    def get_robustcov_results(
        self: Any, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any
    ) -> Any:
        """Return the same fit with another covariance type, which takes a pass."""
        results = _results(self.model, self._partitioned, self._totals, cov_type, kwargs, use_t)
        if use_t is None and not results.use_t:
            results.use_t = self.use_t
        return results

    @cached_property
    def ols_results(self: Any) -> Any:
        """The first stage of FGLS: OLS, or WLS at the known weights."""
        if self._solved.variance is None:
            raise AttributeError("ols_results")
        source = self._partitioned.source
        source = replace(source, examples=replace(source.examples, covariates=None))
        model = _model(type(model_of(source.examples)), source, None)
        return self.model._named_alike(model).fit()

    def remove_data(self: Any) -> None:
        """Work out what the summary and prediction need, and let go of the Dask DataFrame."""
        for deferred in filter(None, [self._totals, self._solved.kept_error_variance]):
            deferred.finish()
        vars(self).pop("ols_results", None)
        del self._partitioned
        self.__class__ = self.model._results_class

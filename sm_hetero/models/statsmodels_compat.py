"""
Every use of statsmodels' private API, and every difference between 0.14 and 0.15.

marginaleffects takes a result for statsmodels' if "statsmodels" is in the name of its type, so the
wrapper below must stay in a module with that word in its name.
"""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula
from statsmodels.base.data import ModelData, PandasData
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.regression import linear_model

from sm_hetero.design.sample import Sample
from sm_hetero.linalg.qr import Array

_FORMULA_OPTIONS = getattr(statsmodels.formula, "options", None)  # new in 0.15


@contextmanager
def patsy_engine() -> Iterator[None]:
    """Have statsmodels read our terms as patsy's, even if it is set to formulaic."""
    if _FORMULA_OPTIONS is None:
        yield
        return
    engine, _FORMULA_OPTIONS.formula_engine = _FORMULA_OPTIONS.formula_engine, "patsy"
    try:
        yield
    finally:
        _FORMULA_OPTIONS.formula_engine = engine


class _NamedTerm(str):
    factors: tuple[Any, ...]


class _FormulaicSpec:
    """As much of formulaic's ``ModelSpec`` as ``anova_lm`` reads, over patsy's ``DesignInfo``."""

    def __init__(self, info: Any) -> None:
        self.model_spec, self.column_names, self.term_slices = self, info.column_names, {}
        for term, span in info.term_slices.items():
            named = _NamedTerm(term.name() if term.factors else "1")
            named.factors = term.factors
            self.term_slices[named] = span
        self.get_slice = self.term_slices.__getitem__

    @property
    def terms(self) -> list[_NamedTerm]:
        return list(self.term_slices)


class _FormulaData(PandasData):
    """The data handler of a formula model. What other libraries read is built when they ask."""

    sample: Sample

    @cached_property
    def frame(self) -> pd.DataFrame:
        return self.sample.table.tidy()

    @property
    def design_info(self) -> Any:
        assert self.sample.recipe is not None
        return self.sample.recipe.info

    @property
    def model_spec(self) -> Any:
        formulaic = _FORMULA_OPTIONS is not None and _FORMULA_OPTIONS.formula_engine != "patsy"
        return _FormulaicSpec(self.design_info) if formulaic else self.design_info


class SampleModel:
    """Sets a statsmodels model up from a sample, without its copies and passes over the data."""

    _sample: Sample
    data: Any

    def _adopt(self, sample: Sample, weights: Array | None) -> None:
        self._sample = sample
        extra = {"weights": np.ones(len(sample)) if weights is None else weights}
        # WLS.__init__ would copy the weights, and hasconst=False skips the search for a constant.
        linear_model.RegressionModel.__init__(self, sample.y, sample.x, hasconst=False, **extra)
        self.__dict__.pop("pinv_wexog", None)
        self._init_keys = [] if isinstance(self, linear_model.OLS) else ["weights"]
        self.k_constant = self.data.k_constant = int(sample.has_constant)
        self.data.const_idx = sample.constant and sample.constant[0]
        self.data.xnames, self.data.ynames = list(sample.names), sample.response
        if sample.formula is not None:
            self.formula = self.data.formula = sample.formula

    def initialize(self) -> None:
        """Set the model up; unlike statsmodels, make no whitened copy of the data yet."""
        self.nobs, self._df_model, self._df_resid = float(len(self._sample)), None, None

    def _handle_data(self, endog: Array, exog: Array, *_: Any, weights: Array) -> ModelData:
        self.weights, sample = weights, self._sample
        if not sample.labelled:
            return ModelData(endog, exog, hasconst=False)
        series = pd.Series(endog, sample.index, name=sample.response, copy=False)
        frame = pd.DataFrame(exog, sample.index, sample.names, copy=False)
        if sample.recipe is None:
            return PandasData(series, frame, hasconst=False)
        data = _FormulaData(series, frame, hasconst=False)
        data.sample = sample
        return data


class ResultsWrapper(linear_model.RegressionResultsWrapper):
    """Puts pandas labels on the results' arrays."""

    _wrap_attrs = linear_model.RegressionResultsWrapper._wrap_attrs | {"fitted_variance": "rows"}

    def __repr__(self) -> str:
        return repr(self._results)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file; see :meth:`sm_hetero.OLSResults.save`."""
        self._results.save(fname, remove_data)


def wrap_methods(results_class: type) -> None:
    """Have the wrapper call our ``conf_int`` and ``cov_params`` rather than statsmodels'."""
    populate_wrapper(ResultsWrapper, results_class)


def unwrap(results: Any) -> Any:
    """Return the results inside a wrapper."""
    return getattr(results, "_results", results)


def write_pickle(results: Any, fname: Any, remove_data: bool) -> None:
    """Pickle in memory first, so that a failure leaves an existing file as it was."""
    if remove_data:
        results = copy(results)  # through the file format, so it shares no cache
        results.remove_data()
    payload = pickle.dumps(ResultsWrapper(results), protocol=4)
    if hasattr(fname, "write"):
        fname.write(payload)
    else:
        Path(fname).write_bytes(payload)


def plain_results(response: Array, design: Array) -> Any:
    """Return statsmodels' own OLS results of a whitened problem with orthonormal columns."""
    model = linear_model.OLS(response, design, hasconst=False)
    model.rank = int(design.any(axis=0).sum())
    return linear_model.OLSResults(model, response @ design, np.eye(design.shape[1]))

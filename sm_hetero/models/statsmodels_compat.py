"""
Every use of statsmodels' private API, and every difference between 0.14 and 0.15.

marginaleffects takes a result for statsmodels' if "statsmodels" is in the name of its type, so the
wrapper below must stay in a module with that word in its name.
"""

from __future__ import annotations

import html
import pickle
import sys
from collections.abc import Callable
from copy import copy
from functools import cache, cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import statsmodels.formula
from statsmodels.base.data import ModelData, PandasData
from statsmodels.iolib import summary2
from statsmodels.regression import linear_model
from statsmodels.regression.linear_model import OLS

from sm_hetero.design.sample import Sample
from sm_hetero.files import write_atomically
from sm_hetero.linalg.qr import Array
from sm_hetero.markup import escape_latex, html_table, latex_table
from sm_hetero.models.other_tables import MaketablesPlugIn, is_hidden
from sm_hetero.models.unweighted_helpers import check_reader

_FORMULA_OPTIONS = getattr(statsmodels.formula, "options", None)  # new in 0.15
Results = TypeVar("Results")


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
        # Other libraries probe for it with hasattr.
        self.sample.absorbed.refuse("Code that reads the design", AttributeError)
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
        self._init_keys = [] if isinstance(self, OLS) else ["weights"]
        self.k_constant = self.data.k_constant = int(sample.has_constant)
        self.data.const_idx = sample.constant and sample.constant[0]
        self.data.xnames, self.data.ynames = list(sample.names), sample.response
        if sample.formula is not None:
            self.formula = self.data.formula = sample.formula

    def initialize(self) -> None:
        """Set the model up; unlike statsmodels, make no whitened copy of the data yet."""
        self.nobs, self._df_model, self._df_resid = float(len(self._sample)), None, None

    def _refuse_rebuilding(self) -> None:
        """Raise an error if the model's arrays and keywords would not make the same model."""

    def _get_init_kwds(self) -> dict[str, Any]:
        self._refuse_rebuilding()
        formula = {} if self._sample.formula is None else {"formula": self._sample.formula}
        return {key: getattr(self, key) for key in self._init_keys} | formula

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


class ResultsWrapper:
    """
    Puts pandas labels on the arrays of the results that it holds.

    It is mixed into the class of those results by :func:`wrap`, so that ``isinstance`` and
    ``help`` see that class. Every attribute still comes from the results inside.
    """

    _results: Any
    _wrap_attrs = linear_model.RegressionResultsWrapper._wrap_attrs | {"fitted_variance": "rows"}
    _wrap_methods = linear_model.RegressionResultsWrapper._wrap_methods

    def __init__(self, results: Any) -> None:
        vars(self)["_results"] = results

    def __getattribute__(self, name: str) -> Any:
        if name.startswith(("__", "_wrap_")) or name in _WRAPPERS_OWN or name in vars(self):
            return object.__getattribute__(self, name)
        results = vars(self)["_results"]
        if name in ("model", "resid", "scale"):
            check_reader(sys._getframe(1), results._solved)
        elif name in ("bse", "fvalue", "f_pvalue") and is_hidden(name, sys._getframe(1), results):
            raise AttributeError(name)
        value, how = getattr(results, name), ResultsWrapper._wrap_attrs.get(name)
        if how is None:
            return value
        return results.model.data.wrap_output(value, *([how] if isinstance(how, str) else how))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._results._INFERENCE_SETTINGS:
            setattr(self._results, name, value)
        else:  # as in statsmodels, where this puts a figure of one's own into a table
            vars(self)[name] = value

    def __dir__(self) -> list[str]:
        return dir(self._results)


_WRAPPERS_OWN = {"save", *ResultsWrapper._wrap_methods}


@cache
def _wrapper_class(results_class: type) -> type:
    bases = ResultsWrapper, MaketablesPlugIn, results_class, linear_model.RegressionResultsWrapper
    namespace = {"__module__": __name__, "__doc__": results_class.__doc__}
    for name, how in ResultsWrapper._wrap_methods.items():
        if hasattr(results_class, name):
            namespace[name] = _labelling(getattr(results_class, name), how)
    return type(f"{results_class.__name__}Wrapper", bases, namespace)


def _labelling(method: Callable[..., Any], how: str) -> Any:
    """Wrap a method so that an array with a row for each coefficient gets their names."""

    @wraps(method)
    def labelled(self: ResultsWrapper, *args: Any, **kwargs: Any) -> Any:
        results = self._results
        value = method(results, *args, **kwargs)
        rows, columns = np.shape(value) if np.ndim(value) == 2 else (0, 0)
        fits = rows == len(results.params) and (how != "cov" or rows == columns)
        return results.model.data.wrap_output(value, how) if fits else value

    return labelled


def wrap(results: Results) -> Results:
    """Return results as users hold them: of their own class, and a statsmodels wrapper too."""
    results_class: type = type(results)
    return _wrapper_class(results_class)(results)


def unwrap(results: Any) -> Any:
    """Return the results inside a wrapper."""
    return getattr(results, "_results", results)


def notes_on(wrapper: Any) -> dict[str, Any]:
    """Return the attributes that the user has put on wrapped results."""
    return {name: value for name, value in vars(wrapper).items() if name != "_results"}


class TextSummary2(summary2.Summary):
    """statsmodels' second kind of summary, with names and notes escaped."""

    def __init__(self, plain: summary2.Summary) -> None:
        self.__dict__ = dict(vars(plain))

    def _set_figure(self, label: str, text: str) -> None:
        """Replace the figure beside a label in the table of residuals."""
        table = self.tables[-1]
        table[table.shift(axis=1) == label] = text

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = map(html_table, summary2._simple_tables(self.tables, self.settings))
        notes = (html.escape(note).replace("\n", "<br/>\n") for note in self.extra_txt)
        return "<br/>\n".join(["\n".join(tables), *notes])

    def as_latex(self, label: str = "") -> str:
        """Return the summary as a LaTeX table, with a label to refer to it by."""
        tables = map(latex_table, summary2._simple_tables(self.tables, self.settings))
        head = [rf"\caption{{{escape_latex(self.title or '')}}}", rf"\label{{{label}}}"]
        notes = " \\newline \n".join(map(escape_latex, self.extra_txt))
        body = "\n\n".join(tables)
        return "\n".join([r"\begin{table}", *head, body, r"\end{table}", r"\bigskip", notes])


def write_pickle(results: Any, fname: Any, remove_data: bool) -> None:
    """Pickle in memory first, so that a failure leaves even an open file as it was."""
    if remove_data:
        results = copy(results)
        results.remove_data()
    payload = pickle.dumps(results, protocol=4)
    if hasattr(fname, "write"):
        fname.write(payload)
    else:
        write_atomically(fname, payload)

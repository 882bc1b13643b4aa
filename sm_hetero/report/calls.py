"""Writes the calls that a report suggests, with the names that the user's own code has."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import as_code
from sm_hetero.design.formula import parse_model, write_formula
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.table import caller_scope
from sm_hetero.diagnostics.view import View
from sm_hetero.linalg.qr import Array
from sm_hetero.models.statsmodels_compat import unwrap
from sm_hetero.variance.base import is_names


def _variables() -> dict[str, Any]:
    """Return the user's variables, less those such as IPython's ``_``, which do not last."""
    scope = caller_scope()
    return {name: scope[name] for name in scope if name.isidentifier() and not name.startswith("_")}


def _variable_for(matches: Callable[[Any], bool]) -> str | None:
    """Return the user's name for an object."""
    return next((name for name, value in _variables().items() if matches(value)), None)


def _is_plain(index: pd.Index) -> bool:
    """Tell whether an index's labels pick out single rows, and can be written as literals."""
    return index.is_unique and index.inferred_type in ("integer", "string")


def _holds(candidate: Any, frame: pd.DataFrame) -> bool:
    """Tell whether a frame of the user's is ``frame``, or has its rows among others."""
    if not isinstance(candidate, pd.DataFrame) or not candidate.columns.equals(frame.columns):
        return False
    if candidate.index.equals(frame.index):
        return candidate.equals(frame)
    usable = _is_plain(candidate.index) and _is_plain(frame.index)
    usable = usable and frame.index.isin(candidate.index).all()
    return bool(usable) and candidate.loc[frame.index].equals(frame)


@dataclass(frozen=True)
class Calls:
    """The pieces of source code that stand for the package, the fit and its inputs."""

    view: View
    package: str
    fit: str | None  # the user's name for the results, if they have one
    data: str
    left_out: list[Any]  # labels in ``data`` that the fit did not have
    weights: str | None
    variance: str | None
    array_rows: Array | None  # if the calls use the model's arrays: which of their rows count
    assumed: str  # a sentence on any name that the calls use and the user lacks

    @classmethod
    def of(cls, res: Any, view: View) -> Calls:
        """Look for the user's names."""
        sample = view.fit.sample
        module = _variable_for(lambda value: value is sys.modules["sm_hetero"])
        named_fit = _variable_for(lambda v: _is_results(v, unwrap(res)))
        package, fit, assumed = module or "__import__('sm_hetero')", named_fit or "res", ""
        weights, variance = _weights_code(view), _variance_code(view, package)
        data, left_out = _find_frame(view) if sample.formula else (None, [])
        assumes_frame = data is None or "" in (weights, variance)
        if data is None or assumes_frame:
            data, left_out = f"{fit}.model.data.frame", []
            assumed = "" if named_fit else "To run these calls, first store the fit as res."
        # statsmodels' frame still has the rows that it dropped, and may not be a frame at all.
        frame = getattr(res.model.data, "frame", None) if assumes_frame else None
        in_step = isinstance(frame, pd.DataFrame) and len(frame) == len(sample)
        by_arrays = sample.formula is None or (assumes_frame and not in_step)
        if weights == "":
            known = ".ols_results" * (view.fit.variance is not None)
            weights = f"{fit}{known}.model.weights"
        if variance == "":  # values cannot be written out, so hold the weights as they are
            weights, variance = f"{fit}.model.weights", None
        rows = np.asarray(res.model.weights) > 0 if by_arrays else None
        return cls(view, package, named_fit, data, left_out, weights, variance, rows, assumed)

    def model(
        self,
        *,
        formula: str | None = None,
        variance: str | None = None,
        without: Array | None = None,
        options: str = "",
    ) -> str:
        """Write a refit, with another formula or variance argument, or without some rows."""
        view, sample = self.view, self.view.fit.sample
        if variance is None and self.variance is not None and view.fit.variance is not None:
            method = view.fit.variance.settings.method
            options = ", ".join(
                filter(None, [f"method={method!r}" * (method != "twostep"), options])
            )
        variance = variance or self.variance
        kind = "fgls" if variance else "wls" if self.weights else "ols"
        keywords = [*filter(None, [variance, self.weights and f"weights={self.weights}"])]
        if self.array_rows is not None:
            return self._array_model(kind, keywords, without, options)
        arguments = [repr(formula or sample.formula), self.rows(without), *keywords]
        return f"{self.package}.{kind}({', '.join(arguments)}).fit({options})"

    def _array_model(
        self, kind: str, keywords: list[str], without: Array | None, options: str
    ) -> str:
        model = f"{self.fit or 'res'}.model"
        if without is not None and self.array_rows is not None:  # a zero weight leaves a row out
            rows = np.flatnonzero(self.array_rows)[without].tolist()
            kept = f"[i not in {rows} for i in range({len(self.array_rows)})]"
            keywords = [k for k in keywords if not k.startswith("weights=")]
            keywords.append(
                f"weights={self.weights} * {kept}" if self.weights else f"weights={kept}"
            )
            kind = "wls" if kind == "ols" else kind
        arguments = [f"{model}.data.orig_endog", f"{model}.data.orig_exog", *keywords]
        return f"{self.package}.{kind.upper()}({', '.join(arguments)}).fit({options})"

    def rows(self, without: Array | None) -> str:
        """Write the data argument, and a subset that leaves out some of the fit's rows."""
        view, data = self.view, self.data
        if self.left_out:
            data = f"{data}.drop(index={self.left_out!r})"
        if without is None:
            return data
        if view.label_column is not None and not view.table.column(view.label_column).hasnans:
            names, column = view.row_names(without), as_code(view.label_column)
            test = f"{column} != {names[0]!r}" if len(names) == 1 else f"~{column}.isin({names!r})"
            return f"{data}, subset={test!r}"
        index = view.table.frame.index
        if _is_plain(index):
            return f"{data}, subset=~{data}.index.isin({view.table.index[without].tolist()!r})"
        whole = self.data.isidentifier()
        rows = (view.table.positions[without] if whole else without).tolist()
        return f"{data}, subset=[i not in {rows} for i in range(len({data}))]"

    def function(self, name: str, *arguments: str) -> str:
        """Write a call of one of our functions on the fit."""
        return f"{self.package}.{name}({', '.join([self.fit or self.model(), *arguments])})"

    def groups(self, spec: Any, groups: Grouping) -> str | None:
        """Write a ``groups`` argument, if it is a name or some column or variable holds it."""
        table, by_name = self.view.table, self.array_rows is None
        if by_name and is_names(spec):
            return repr(spec)
        labels = groups.labels.to_numpy()[groups.codes].tolist()
        for name in table.frame.columns.unique() if by_name else ():
            if table.frame[name].ndim == 1 and _same_groups(table.raw(name), labels):
                return repr(name)
        if variable := _variable_for(lambda value: value is spec):
            return variable
        for variable, frame in _variables().items():
            if isinstance(frame, pd.DataFrame):
                for name, column in frame.items():
                    if _same_groups(column, labels):
                        return f"{variable}[{name!r}].to_numpy()"
        return None

    def with_term(self, code: str) -> str | None:
        """Write the model's formula with one more term."""
        formula = self.view.fit.sample.formula
        if formula is None or self.array_rows is not None:
            return None
        parsed = parse_model(formula)
        return write_formula(str(parsed.response), [*parsed.terms, (code,)])


def _same_groups(column: pd.Series, labels: list[Any]) -> bool:
    return len(column) == len(labels) and column.tolist() == labels


def _is_results(value: Any, results: Any) -> bool:
    # Only the type is looked at first, since any attribute of an unknown object may run code.
    return value is results or ("Wrapper" in type(value).__name__ and unwrap(value) is results)


def _weights_code(view: View) -> str | None:
    """Write the known weights: None if there are none, and empty if they came as values."""
    sample = view.fit.sample
    if sample.weights is None:
        return None
    return repr(sample.weights_source.name) if sample.weights_source and sample.formula else ""


def _variance_code(view: View, package: str) -> str | None:
    """Write the variance argument: None if there is none, and empty if it cannot be written."""
    if view.fit.variance is None:
        return None
    function = view.fit.variance.function
    text, kind = repr(function), type(function)
    if "<values>" in text or not kind.__module__.startswith("sm_hetero."):
        return ""
    return f"variance={package}.{text}"


def _find_frame(view: View) -> tuple[str | None, list[Any]]:
    """Return the user's name for the data, and the few labels by which the fit's rows differ."""
    sample = view.fit.sample
    frame, scope = sample.table.frame, caller_scope()
    # Rows that a subset left out must be named; those dropped as missing will drop again.
    chosen = len(sample) + sum(reason.count for reason in sample.dropped) < len(frame)
    exact = _variable_for(lambda value: _holds(value, frame) and len(value) == len(frame))
    name = exact or _variable_for(lambda value: _holds(value, frame))
    if name is None or (exact and not chosen):
        return name, []
    index = scope[name].index
    if not _is_plain(index):
        return None, []
    left_out = index[~np.asarray(index.isin(sample.index))].tolist()
    return (name, left_out) if len(left_out) <= 8 else (None, [])

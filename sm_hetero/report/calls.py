"""A finding, and the call that it suggests."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.design.scope import caller_scope
from sm_hetero.diagnostics.adapter import Adapter
from sm_hetero.errors import quietly
from sm_hetero.inference.cov_types import COV_TYPES
from sm_hetero.linalg.qr import Array
from sm_hetero.models.refit_function import refit
from sm_hetero.models.results import WLSResults
from sm_hetero.models.statsmodels_compat import unwrap, wrap

_ORDER = "drop", "subset", "groups", "variance", "correlation", "method", "cov_type", "cov_kwds"
KR = "kenward-roger"
_MOST_LISTED = 500  # of the rows in a call


@dataclass(frozen=True)
class Finding:
    """
    One thing that stands out.

    Attributes
    ----------
    kind : str
        ``"covariance"``, ``"dependence"``, ``"rows"``, ``"leverage"``, ``"curvature"`` (any fault
        in the form of the mean), ``"spread"``, ``"bias"``, ``"shape"`` or ``"collinearity"``.
    title, evidence : str
        What was found, in plain words, and the figures behind it.
    call : str
        What to try next, as code. A refit includes the remedies of the findings before it.
    """

    kind: str
    title: str
    evidence: str
    call: str

    def apply(self) -> Any:
        """
        Run ``call`` on the fit that was diagnosed, and return what it gives.

        It needs no imports, and does not depend on what the fit's name means by now.

        Returns
        -------
        object
            The new fit, if the call is a refit; otherwise the table or the plot that it asks for.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit()
        >>> finding = res.diagnose().findings[0]
        >>> finding.call
        'res.refit(drop=48)'
        >>> finding.apply()
        <OLS results of 'Y ~ X1+X2+X3' on 49 rows; see .summary()>
        """
        return _run(self.call, vars(self).get("_names", {}))


def _run(call: str, names: Mapping[str, Any]) -> Any:
    return eval(call, {**caller_scope(), "np": np, "smh": sys.modules["sm_hetero"], **names})


def _name_of(res: RegressionResults) -> str | None:
    """Return the user's name for a fit, unless it is one like IPython's ``_``, that won't last."""
    inner = vars(res).get("_results", res)
    for name, value in caller_scope().items():
        # Only a value's type is looked at first, since any of its attributes may run code.
        wraps = issubclass(type(value), type(res)) and vars(value).get("_results") is inner
        if (value is res or wraps) and name.isidentifier() and not name.startswith("_"):
            return name
    return None


@dataclass(frozen=True, eq=False)
class Calls:
    """Writes calls on one fit. Each refit builds on the arguments that were set before it."""

    adapter: Adapter
    name: str
    is_named: bool  # false if the user has no name for the fit
    cov_type: str
    values: Mapping[str, Any]  # the other objects that calls may name
    arguments: Mapping[str, str] = field(default_factory=dict)  # as code
    dropped: tuple[int, ...] = ()
    samples: dict[tuple[int, ...], Any] = field(default_factory=dict)  # fits on fewer rows

    @classmethod
    def on(cls, adapter: Adapter, values: Mapping[str, Any]) -> Calls:
        """Start from a fit as it is."""
        name = _name_of(adapter.results)
        return cls(adapter, name or "res", name is not None, adapter.cov_type, values)

    @property
    def res(self) -> RegressionResults:
        """The results as the user holds them. A method receives ours without their wrapper."""
        res = self.adapter.results
        return wrap(res) if isinstance(res, WLSResults) and unwrap(res) is res else res

    def finding(self, kind: str, title: str, evidence: list[str], call: str) -> Finding:
        """Make a finding that can run its call."""
        finding = Finding(kind, title, " ".join(filter(None, evidence)), call)
        # This is no field, so that findings compare, print and tabulate as their four texts.
        vars(finding)["_names"] = {**self.values, self.name: self.res}
        return finding

    def setting(self, **arguments: str) -> Calls:
        """Set some arguments of the refit."""
        return replace(self, arguments={**self.arguments, **arguments})

    def unsetting(self, argument: str) -> Calls:
        """Take an argument out of the refit again."""
        return replace(self, arguments={k: v for k, v in self.arguments.items() if k != argument})

    def with_covariance(self, cov_type: str, keywords: str = "") -> Calls:
        """Set the covariance."""
        calls = replace(self.setting(cov_type=repr(cov_type)), cov_type=cov_type)
        return calls.setting(cov_kwds=f"{{{keywords}}}") if keywords else calls

    @property
    def is_correlated(self) -> bool:
        """Whether the refit has a correlation."""
        return "correlation" in self.arguments or bool(self.adapter.fit.sample.subjects)

    def with_estimated_weights(self, by_subject: bool = False) -> Calls:
        """Follow the manual's recommendation, but keep a covariance that the user chose."""
        needs_reml = self.is_correlated and not by_subject
        if needs_reml or self.cov_type == KR or self.adapter.fit.whitener.is_absolute:
            return self.setting(method="'reml'")
        if self.cov_type == "nonrobust" and self.adapter.cov_type == KR:
            # It went with the old variance function, and comes back with a new one.
            return self.with_covariance(KR).with_estimated_weights()
        calls = self.setting(method="'loo'")
        is_plain = self.cov_type == "nonrobust" and not self.is_correlated
        return calls.with_covariance("HC-FGLS") if is_plain else calls

    def without_variance(self) -> Calls:
        """Leave one scale to estimate, and shed a covariance that is not defined for that."""
        if self.cov_type == "fixed scale" and not self.adapter.fit.variance:
            return self.with_covariance("nonrobust")
        calls = self.setting(variance="None")
        return calls.with_covariance("nonrobust") if self.cov_type == KR else calls

    @property
    def allows_for_dependence(self) -> bool:
        """Whether the covariance lets rows be correlated."""
        return self.cov_type in COV_TYPES and not COV_TYPES[self.cov_type].independent_rows

    def without(self, rows: Array) -> Calls | None:
        """Leave out some of the fit's rows; None if no short code can name them."""
        if len(rows) > _MOST_LISTED:
            return None
        calls = replace(self, dropped=tuple(sorted({*self.dropped, *rows.tolist()})))
        table, rows = self.adapter.fit.sample.table, np.array(calls.dropped)
        if table.frame.index.is_unique:
            labels = _literals(table.index[rows])
            if labels is None:  # statsmodels' residuals include the rows of zero weight
                places = self.res.resid.index.get_indexer(table.index[rows])
                return calls.setting(drop=f"{self.name}.resid.index[{places.tolist()}]")
            return calls.setting(drop=repr(labels[0] if len(labels) == 1 else labels))
        # Labels that repeat would take other rows with them, so these go by position.
        every = np.arange(count := len(table.frame))
        earlier = np.setdiff1d(every, every if table.subset is None else table.subset)
        # A new subset would bring back the rows that earlier refits dropped.
        earlier = np.union1d(earlier, self.adapter.arguments.get("dropped_rows", []))
        positions = np.union1d(earlier, table.positions[rows]).astype(int).tolist()
        if len(positions) > _MOST_LISTED:
            return None
        return calls.setting(subset=f"~np.isin(np.arange({count}), {positions})")

    def refit(self) -> str:
        """Write the refit."""
        given = self.arguments
        arguments = [f"{key}={given[key]}" for key in _ORDER if key in given]
        return self.function("refit", *filter(None, [given.get("formula")]), *arguments)

    def result(self, rows: Array | None) -> RegressionResults:
        """Run the refit, quietly; on some of the fit's rows alone, if they are given."""
        calls, res, table = self, self.res, self.adapter.fit.sample.table
        with quietly():
            if rows is not None:
                if self.dropped not in self.samples:
                    kept = table.positions[np.setdiff1d(rows, self.dropped).astype(int)]
                    mask = np.isin(np.arange(len(table.frame)), kept, kind="table")
                    self.samples[self.dropped] = refit(res, subset=mask)
                calls, res = self.unsetting("drop").unsetting("subset"), self.samples[self.dropped]
            return _run(calls.refit(), {**self.values, self.name: res}) if calls.arguments else res

    def function(self, function: str, *arguments: str) -> str:
        """Write a call on the fit as it is: a method of ours, or a function on statsmodels'."""
        if isinstance(self.res, WLSResults):
            return f"{self.name}.{function}({', '.join(arguments)})"
        return f"smh.{function}({', '.join([self.name, *arguments])})"

    def after_refit(self, function: str) -> str:
        """Write a call on the fit as the remedies so far leave it."""
        return f"{self.refit()}.{function}()" if self.arguments else self.function(function)

    def note(self, findings: list[Finding]) -> list[str]:
        """Say what the names in the calls stand for, where the user may not have them."""
        meanings = [] if self.is_named else [f"{self.name} is this fit"]
        meanings += [f"{name} is your labels, one for each row of the data" for name in self.values]
        meanings += ["smh is sm_hetero and np is numpy"]
        return [
            f"In the calls, {', '.join(meanings)}. Each refit includes those above it. To run one "
            "without typing it, use report.findings[0].apply()."
        ] * bool(findings)


def _literals(index: pd.Index) -> list[Any] | None:
    """Return labels as plain values that can be typed; None if they are of another kind."""
    if isinstance(index, (pd.DatetimeIndex, pd.PeriodIndex)) and not index.hasnans:
        return None if getattr(index, "tz", None) else index.astype(str).tolist()
    labels = index.tolist()
    parts = [part for label in labels for part in (label if isinstance(label, tuple) else [label])]
    plain = all(type(part) in (int, str, float) and part == part for part in parts)
    return labels if plain else None

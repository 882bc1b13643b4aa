"""A fit done again with some of its arguments changed, as by R's ``update()``."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from sm_hetero.correlation.base import Correlation
from sm_hetero.design import sample as samples
from sm_hetero.design.carrier import CarriedScope, Carrier, is_names, with_values
from sm_hetero.design.formula import update_formula
from sm_hetero.design.mask import Dropped, RowMask
from sm_hetero.design.sample import Sample, from_formula
from sm_hetero.design.scope import caller_scope, with_names_quoted
from sm_hetero.design.subset import apply_subset, bind_condition
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, HeteroError, listing
from sm_hetero.estimation.estimate import choose_correlation, choose_function
from sm_hetero.inference.cov_types import COV_TYPES, standard_name
from sm_hetero.linalg.qr import Array
from sm_hetero.models import covariances
from sm_hetero.models.base_results import BaseResults
from sm_hetero.variance.base import VarianceFunction, input_of
from sm_hetero.variance.constant import Constant


class Changes(TypedDict, total=False):
    """The arguments of ``fgls()`` and ``fit()`` that ``refit`` can change."""

    data: Any
    groups: Any
    variance: Any
    correlation: Correlation | None
    weights: Any
    subset: Any
    missing: str
    hasconst: bool | None
    eval_env: Any
    absorb: str | Sequence[str] | None
    method: str
    maxiter: int
    tol: float
    cov_type: str
    cov_kwds: Mapping[str, Any] | None
    use_t: bool | None


def refitted(res: BaseResults, formula: str | None, drop: Any, changes: Mapping[str, Any]) -> Any:
    """Fit again. ``changes`` has only the arguments that the user gave."""
    old, rebuild = res._fit, _Rebuild(res.model, formula, drop, changes)
    sample = rebuild.sample()
    model = res.model._suited_to(sample, rebuild.function)._called_with(rebuild.arguments)
    if model._sample.names == old.sample.names and model._sample.response == old.sample.response:
        res.model._named_alike(model)
    settings = asdict(old.variance.settings) if old.variance and rebuild.function else {}
    if sample.subjects and not old.sample.subjects and settings.get("method") == "twostep":
        del settings["method"]  # with a correlation, the usual method is another
    settings |= {name: changes[name] for name in ("method", "maxiter", "tol") if name in changes}
    fit = model._estimate(**settings)
    if res.cov_type == "kenward-roger" and fit.variance is None and "cov_type" not in changes:
        changes = {"cov_type": "nonrobust", **changes}  # the same, with only a scale to estimate
    carrier = Carrier(old.sample.table, rebuild.carrier.new)
    return model._results(fit, *_covariance_arguments(res, carrier, fit.sample.table, changes))


def _covariance_arguments(
    res: BaseResults, carrier: Carrier, table: Table, changes: Mapping[str, Any]
) -> tuple[str, Mapping[str, Any] | None, bool | None]:
    """Return the new fit's ``cov_type``, ``cov_kwds`` and ``use_t``."""
    name = standard_name(changes.get("cov_type", res.cov_type))
    # Another type has its own default, unless the user had overruled the default.
    overruled = res.use_t != COV_TYPES[res.cov_type].reads_t(res._covariance)
    use_t = changes.get("use_t", res.use_t if overruled else None)
    if "cov_kwds" in changes or name not in COV_TYPES:
        return name, changes.get("cov_kwds"), use_t
    return name, covariances.carried_over(name, res.cov_kwds, carrier, table), use_t


class _Rebuild:
    """Builds the sample of a refit from that of the model before."""

    def __init__(
        self, model: Any, formula: str | None, drop: Any, changes: Mapping[str, Any]
    ) -> None:
        if formula is not None and not isinstance(formula, str):
            raise DataError(
                f"formula must be a string such as '. ~ . + x'; got {type(formula).__name__}. "
                "For other data, write refit(data=...)."
            )
        self._old: Sample = model._source
        self._formula = formula and with_names_quoted(formula, changes.get("eval_env"))
        self._drop, self._changes = drop, changes
        self._before: Mapping[str, Any] = model._arguments
        self._new_rows = "data" in changes or "subset" in changes
        self.carrier = Carrier(self._old.table, self._new_data())
        self._arrays: Mapping[str, Any] = {}  # those that the fit read from outside the data
        self._new_variance = "groups" in changes or "variance" in changes
        self.function: VarianceFunction | None = model._function
        if self._new_variance:
            groups, variance = changes.get("groups"), changes.get("variance")
            removed = groups is None and variance is None
            self.function = None if removed else choose_function(groups, variance)
        self._correlation = self._old.subjects and self._old.subjects.correlation
        if "correlation" in changes:
            self._correlation = choose_correlation(changes["correlation"])
        if self.function is None or isinstance(self.function, Constant):
            self.function = Constant() if self._correlation else None
        self.arguments = {**self._before, **changes}

    def sample(self) -> Sample:
        """Read again what has a name, and carry what came as values to the same rows."""
        old, changes = self._old, self._changes
        table, dropped = self._without_drop(self._table())
        self._arrays = CarriedScope(self.carrier, table)
        source = old.weights_source
        weights = changes.get("weights", source and source.code)
        keeps_weights = "weights" not in changes and source is None and old.weights is not None
        keeps_covariates = False
        if self.function and not self._new_variance:
            spec = input_of(self.function).spec
            if self._new_rows:
                carry = partial(self.carrier.values, target=table, argument="groups= or variance=")
                self.function = with_values(self.function, [spec], carry)
            else:
                keeps_covariates = spec is not None and not is_names(spec)
        if (kept := self._correlation) and "correlation" not in changes:
            carry = partial(self.carrier.values, target=table, argument="correlation=")
            self._correlation = with_values(kept, [kept.subject, kept.time], carry)
        reads = input_of(self.function) if self.function and not keeps_covariates else None
        sample = self._read(table, weights, reads)
        if keeps_weights and old.weights is not None:
            rows = self.carrier.rows(sample.table, "weights=")
            sample = replace(sample, weights=old.weights[rows])
        if keeps_covariates and old.covariates is not None:
            rows = self.carrier.rows(sample.table, "groups= or variance=")
            sample = replace(sample, covariates=old.covariates.take(rows))
        earlier = () if self._new_rows and old.formula else old.dropped
        return replace(sample, dropped=(*earlier, *dropped, *sample.dropped))

    def _new_data(self) -> Table | None:
        """Open any new data, having refused what a model of arrays cannot change."""
        changes = self._changes
        if self._old.formula is None:
            if self._formula is not None or "data" in changes or changes.get("absorb"):
                raise HeteroError(
                    "This model was built from arrays, so it has no formula or data to change. "
                    "Build a new one, or start from ols(), wls() or fgls()."
                )
            left_out = self._before.get("drop") or self._old.table.subset is not None
            if "subset" in changes and left_out:
                raise HeteroError(
                    "A model of arrays cannot get back the rows that it left out. Call "
                    "refit(subset=...) on the first fit."
                )
        if "data" not in changes:
            return None
        if changes["data"] is None:
            raise DataError("data must be a frame or a dict; leave it out to keep the fit's.")
        return Table.open(changes["data"])

    def _table(self) -> Table:
        """Return the rows to start from."""
        old, table = self._old.table, self.carrier.new
        if not self._new_rows:
            return old
        if table is None:
            table = replace(old, rows=None, subset=None) if self._old.formula else old
        if "subset" not in self._changes and old.subset is not None and self._subset_is_values():
            self.arguments["subset"] = None
            return self.carrier.subset(table)
        self._arrays = CarriedScope(self.carrier, table)
        chosen = apply_subset(replace(table, scope=self._scope()), self.arguments.get("subset"))
        return replace(chosen, scope=None)

    def _subset_is_values(self) -> bool:
        """Tell whether the subset came as a mask or labels, even by name, as in ``"@mask"``."""
        condition = self._before.get("subset")
        if condition is None:
            return True
        columns, arrays = _variables_read(condition, replace(self._old.table, scope=self._scope()))
        if columns and arrays:
            raise DataError(
                f"subset={condition!r} uses {listing(arrays)}, whose values are for the fit's "
                "rows. Pass subset= again."
            )
        return bool(arrays)

    def _without_drop(self, table: Table) -> tuple[Table, list[Dropped]]:
        """Leave out the rows of ``drop``, and from new data those that earlier refits left out."""
        index = table.frame.index
        rows = self.carrier.dropped(self._dropped_before(), table)
        if self._drop is not None:
            rows = np.union1d(rows, _positions_of(self._drop, index))
        self.arguments |= {"drop": list(index[rows]), "dropped_rows": rows}
        out = np.isin(table.positions, rows)
        if not out.any():
            return table, []
        return table.take(np.flatnonzero(~out)), [Dropped.of("refit(drop=...)", table.index[out])]

    def _dropped_before(self) -> Array:
        """Return where the rows that earlier refits dropped stand in the old frame."""
        before = {} if "subset" in self._changes else self._before
        if "dropped_rows" in before:
            return before["dropped_rows"]
        if not before.get("drop"):
            return np.empty(0, dtype=int)
        return np.flatnonzero(self._old.table.frame.index.isin(before["drop"]))  # as in older files

    def _scope(self) -> Mapping[str, Any]:
        """Let names mean what they did in the fit, unless a whole new formula is written."""
        captured, current = self._old.captured, caller_scope(self._changes.get("eval_env"))
        is_new = self._formula is not None and self._text() == self._formula
        scopes: list[Any] = [self._arrays, captured, current]
        if "eval_env" in self._changes:
            scopes = [current, self._arrays, captured]
        elif is_new:
            scopes = [self._arrays, current, captured]
        return ChainMap(*scopes)

    def _text(self) -> str | None:
        old, new = self._old.formula, self._formula
        return old if old is None or new is None else update_formula(old, new)

    def _read(self, table: Table, weights: Any, variance: Any) -> Sample:
        old, missing = self._old, self.arguments.get("missing", "drop")
        if old.formula is not None:
            absorb = self._changes.get("absorb", old.absorbed.names)
            options = {"missing": missing, "eval_env": self._scope(), "absorb": absorb}
            return from_formula(
                self._text(),
                table,
                weights=weights,
                variance=variance,
                correlation=self._correlation,
                **options,
            )
        mask = RowMask(replace(table, scope=self._scope()), missing)
        extras = samples.Extras(mask, weights, variance, self._correlation)
        table = mask.close()
        kept = old.take(pd.Index(old.table.positions).get_indexer(table.positions))
        return extras.attach(
            replace(kept, table=table, weights=None, weights_source=None, covariates=None)
        )


def _variables_read(condition: str, table: Table) -> tuple[list[str], list[str]]:
    """Return the columns that a condition reads, and the arrays from outside the table."""
    with suppress(DataError):  # it names something that is gone
        names = bind_condition(condition, replace(table, rows=None, subset=None))[0].columns
        columns = [name for name in names if name in table or name in ("index", "ilevel_0")]
        return columns, [name.removeprefix("_at_") for name in names if name not in columns]
    return [], []


def _positions_of(drop: Any, index: pd.Index) -> Array:
    """Find the rows that have some labels, or one label."""
    is_one = isinstance(drop, tuple) and index.nlevels > 1
    labels = [drop] if is_one or not pd.api.types.is_list_like(drop) else list(drop)
    if any(
        isinstance(label, (bool, np.bool_)) or not isinstance(label, Hashable) for label in labels
    ):
        raise DataError("drop takes index labels. For a mask, pass data.index[mask], or subset=.")
    if absent := [label for label in labels if label not in index]:
        raise DataError(
            f"drop names {listing(absent)}, not in the data's index. To leave rows out by a "
            "column, pass a condition as subset=."
        )
    return pd.Series(np.arange(len(index)), index).loc[labels].to_numpy()

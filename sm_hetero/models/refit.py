"""A fit done again with some of its arguments changed, as by R's ``update()``."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from sm_hetero.design import sample as samples
from sm_hetero.design.formula import parse_model, update_formula
from sm_hetero.design.mask import Dropped, RowMask
from sm_hetero.design.sample import Sample, from_formula
from sm_hetero.design.scope import caller_scope, with_names_quoted
from sm_hetero.design.subset import apply_subset
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, HeteroError, listing, nearest
from sm_hetero.estimation.estimate import choose_function
from sm_hetero.inference.cov_types import COV_TYPES, standard_name
from sm_hetero.linalg.qr import Array
from sm_hetero.models import covariances
from sm_hetero.models.base_results import BaseResults
from sm_hetero.variance.base import VarianceFunction, is_names


class Changes(TypedDict, total=False):
    """The arguments of ``fgls()`` and ``fit()`` that ``refit`` can change."""

    data: Any
    groups: Any
    variance: Any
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
    for name in changes.keys() - Changes.__annotations__.keys():
        raise HeteroError(
            f"refit() has no argument {name!r}.{nearest(name, Changes.__annotations__)} It takes "
            f"formula, drop, {listing(Changes.__annotations__, limit=99, quote=False)}."
        )
    old, rebuild = res._fit, _Rebuild(res.model, formula, drop, changes)
    model = res.model._suited_to(rebuild.sample(), rebuild.function)._called_with(rebuild.arguments)
    if model._sample.names == old.sample.names and model._sample.response == old.sample.response:
        res.model._named_alike(model)
    settings = asdict(old.variance.settings) if old.variance and rebuild.function else {}
    settings |= {name: changes[name] for name in ("method", "maxiter", "tol") if name in changes}
    fit = model._estimate(**settings)
    rows = None if rebuild.is_renumbered else _earlier_rows(old.sample.table, fit.sample.table)
    return model._results(fit, *_covariance_arguments(res, rows, changes))


def _covariance_arguments(
    res: BaseResults, rows: Array | None, changes: Mapping[str, Any]
) -> tuple[str, Mapping[str, Any] | None, bool | None]:
    """Return the new fit's ``cov_type``, ``cov_kwds`` and ``use_t``."""
    name = standard_name(changes.get("cov_type", res.cov_type))
    # Another type has its own default, unless the user had overruled the default.
    overruled = res.use_t != COV_TYPES[res.cov_type].use_t
    use_t = changes.get("use_t", res.use_t if overruled else None)
    if "cov_kwds" in changes or name not in COV_TYPES:
        return name, changes.get("cov_kwds"), use_t
    keywords = covariances.carried_over(name, res.cov_kwds, rows, "data" in changes)
    return name, keywords, use_t


def _earlier_rows(old: Table, new: Table) -> Array | None:
    """Find where each row of a new table stands in an old one; None if any is not there."""
    if not new.frame.index.equals(old.frame.index):
        comparable = old.indexed and new.indexed and old.index.is_unique
        rows = old.index.get_indexer(new.index) if comparable else np.array([-1])
    else:
        rows = pd.Index(old.positions).get_indexer(new.positions)
    return rows if (rows >= 0).all() else None


def _is_renumbered(old: Sample, new: pd.DataFrame) -> bool:
    """
    Tell whether new data hold other rows under the old labels, as after ``reset_index()``.

    The labels 0, 1, 2, ... do not identify rows, so most of the formula's values must agree too.
    """
    frame = old.table.frame
    if not (isinstance(new.index, pd.RangeIndex) and frame.index.is_unique):
        return False
    labels = frame.index.intersection(new.index)
    labels = labels[:: max(len(labels) // 200, 1)]  # a few hundred rows will show it
    names = [name for name in parse_model(old.formula).variables if name in frame and name in new]
    before, after = (data.loc[labels, names].astype(object) for data in (frame, new))
    agrees = (before.eq(after) | before.isna() | after.isna()).loc[:, before.nunique() > 1]
    return bool(agrees.mean().mean() < 0.5)


def _pass_again(what: str, argument: str) -> DataError:
    return DataError(
        f"The fit's {what} came as values, which do not cover the new rows. Pass {argument}= again."
    )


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
        self.is_renumbered = False  # known once the new data are opened
        self._new_variance = "groups" in changes or "variance" in changes
        self.function: VarianceFunction | None = model._function
        if self._new_variance:
            groups, variance = changes.get("groups"), changes.get("variance")
            removed = groups is None and variance is None
            self.function = None if removed else choose_function(groups, variance)
        self.arguments = {**self._before, **changes}
        if "subset" in changes:
            self.arguments["drop"] = []

    def sample(self) -> Sample:
        """Read again what has a name, and take what came as values from the old sample."""
        old, changes = self._old, self._changes
        table, dropped = self._without_drop(self._table())
        rows = None if self.is_renumbered else _earlier_rows(old.table, table)
        source = old.weights_source
        weights = changes.get("weights", source and source.code)
        keeps_weights = "weights" not in changes and source is None and old.weights is not None
        if keeps_weights and rows is None:
            raise _pass_again("weights", "weights")
        reads = self.function._input() if self.function else None
        as_values = reads is not None and reads.spec is not None and not is_names(reads.spec)
        if as_values and not self._new_variance and self.is_renumbered:
            raise _pass_again("groups or variance covariates", "groups= or variance")
        keeps_covariates = as_values and not self._new_variance and rows is not None
        sample = self._read(table, weights, None if keeps_covariates else reads)
        rows = _earlier_rows(old.table, sample.table)
        if keeps_weights and old.weights is not None:
            sample = replace(sample, weights=old.weights[rows])
        if keeps_covariates and old.covariates is not None and rows is not None:
            sample = replace(sample, covariates=old.covariates.take(rows))
        earlier = () if self._new_rows and old.formula else old.dropped
        return replace(sample, dropped=(*earlier, *dropped, *sample.dropped))

    def _table(self) -> Table:
        """Return the rows to start from."""
        old, changes = self._old.table, self._changes
        if self._old.formula is None:
            if self._formula is not None or "data" in changes or changes.get("absorb"):
                raise HeteroError(
                    "This model was built from arrays, so it has no formula or data to change. "
                    "Build a new one, or start from ols(), wls() or fgls()."
                )
            if "subset" in changes and (self._before.get("drop") or old.subset is not None):
                raise HeteroError(
                    "A model of arrays cannot get back the rows that it left out. Call "
                    "refit(subset=...) on the first fit."
                )
        elif not self._new_rows:
            return old
        if "data" in changes:
            if changes["data"] is None:
                raise DataError("data must be a frame or a dict; leave it out to keep the fit's.")
            table = Table.open(changes["data"])
            self.is_renumbered = _is_renumbered(self._old, table.frame)
        else:
            table = replace(old, rows=None, subset=None) if self._old.formula else old
        subset = self.arguments.get("subset")
        if subset is None and "subset" not in changes and old.subset is not None:
            if self.is_renumbered or not table.frame.index.equals(old.frame.index):
                raise _pass_again("subset", "subset")
            return replace(table, rows=old.subset, subset=old.subset)
        return replace(apply_subset(replace(table, scope=self._scope()), subset), scope=None)

    def _without_drop(self, table: Table) -> tuple[Table, list[Dropped]]:
        """Leave out the rows of ``drop``, and from new data those that earlier refits left out."""
        out = table.index.isin(self.arguments.get("drop", []))
        if self._drop is not None:
            out |= np.isin(table.positions, _positions_of(self._drop, table.frame.index))
        if not out.any():
            return table, []
        labels = table.index[out]
        self.arguments["drop"] = [*self.arguments.get("drop", []), *labels]
        return table.take(np.flatnonzero(~out)), [Dropped.of("refit(drop=...)", labels)]

    def _scope(self) -> Mapping[str, Any]:
        """Let names mean what they did in the fit, unless a whole new formula is written."""
        scopes: list[Any] = [self._old.captured, caller_scope(self._changes.get("eval_env"))]
        is_new = self._formula is not None and self._text() == self._formula
        return ChainMap(*(scopes[::-1] if is_new or "eval_env" in self._changes else scopes))

    def _text(self) -> str | None:
        old, new = self._old.formula, self._formula
        return old if old is None or new is None else update_formula(old, new)

    def _read(self, table: Table, weights: Any, variance: Any) -> Sample:
        old, missing = self._old, self.arguments.get("missing", "drop")
        if old.formula is not None:
            absorb = self._changes.get("absorb", old.absorbed and old.absorbed.names)
            options = {"missing": missing, "eval_env": self._scope(), "absorb": absorb}
            return from_formula(self._text(), table, weights=weights, variance=variance, **options)
        mask = RowMask(replace(table, scope=self._scope()), missing)
        extras = samples.Extras(mask, weights, variance)
        table = mask.close()
        kept = old.take(pd.Index(old.table.positions).get_indexer(table.positions))
        return extras.attach(
            replace(kept, table=table, weights=None, weights_source=None, covariates=None)
        )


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

"""A fit as the diagnostics see it: its scaled residuals, and the user's columns on its rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from sm_hetero.design.covariates import read_columns, side_terms
from sm_hetero.design.expression import code_for
from sm_hetero.design.formula import variables_in
from sm_hetero.design.grouping import Grouping, group_parts
from sm_hetero.design.mask import read_complete, single_column
from sm_hetero.design.table import FITTED, Table
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.problem import follows_fit
from sm_hetero.inference.significance import Caution
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE

DESCRIPTIVE = Caution(
    "descriptive only",
    "The weights were estimated from the same covariates, so this p-value is only descriptive.",
)


def diagnosable(view: View) -> View:
    """Refuse an exact fit, which has no residuals to diagnose."""
    if view.fit.solution.is_exact:
        raise EstimationError(
            f"The model fits {view.fit.sample.response} exactly, so its residuals are only "
            "rounding error, and there is nothing to diagnose."
        )
    return view


def in_words(name: str) -> str:
    """Name a column in a sentence."""
    return "the fitted values" if name == FITTED else name


@dataclass(frozen=True, eq=False)
class View:
    """A fit, with what the diagnostics derive from it."""

    fit: Fit
    model: WLS | None = None  # if statsmodels made the columns, its model knows how

    @cached_property
    def table(self) -> Table:
        """The user's columns on the fit's rows, with ``_fitted`` among them."""
        return self.fit.sample.table.with_fitted(self.fit.fitted)

    @cached_property
    def one_minus_hat(self) -> Array:
        """One less the leverage; NaN for a row of leverage 1, which has no residual to judge."""
        return np.where(self.fit.hat < UNIT_LEVERAGE, 1 - self.fit.hat, np.nan)

    @cached_property
    def standardized(self) -> Array:
        """The residuals over their standard errors."""
        return self.fit.wresid / np.sqrt(self.fit.scale * self.one_minus_hat)

    @cached_property
    def deleted_scale(self) -> Array:
        """The scale of the fit without each row."""
        if known := self.fit.known_scale:
            return np.full(len(self.fit.sample), known)
        if self.fit.df_resid < 2:
            raise EstimationError(
                "Leaving a row out needs two residual degrees of freedom or more."
            )
        ssr = self.fit.solution.ssr - self.fit.wresid**2 / self.one_minus_hat
        return np.maximum(ssr, self.fit.solution.ssr * 1e-30) / (self.fit.df_resid - 1)

    @cached_property
    def studentized(self) -> Array:
        """The residuals over their standard errors from the fit without the row."""
        return self.fit.wresid / np.sqrt(self.deleted_scale * self.one_minus_hat)

    @cached_property
    def cooks_d(self) -> Array:
        """Cook's distances."""
        return self.standardized**2 * self.fit.hat / self.one_minus_hat / self.fit.solution.rank

    @cached_property
    def dffits(self) -> Array:
        """How far each row moves its own fitted value, in standard errors."""
        return self.studentized * np.sqrt(self.fit.hat / self.one_minus_hat)

    @cached_property
    def regressor_variables(self) -> list[str]:
        """The columns of the data that the model's terms are made from."""
        sample = self.fit.sample
        found = [name for term in sample.terms for name in sample.variables_of(term)]
        factors = sample.absorbed.factors
        return list(dict.fromkeys([*found, *(name for f in factors for name in f.variables)]))

    def regressors(self) -> tuple[Array, list[str]]:
        """Return the model's columns other than the constant, and their names."""
        x, names = self.fit.sample.x, list(self.fit.sample.names)
        if self.fit.sample.constant is None:
            return x, names
        constant = self.fit.sample.constant[0]
        del names[constant]
        return (x[:, 1:] if constant == 0 else np.delete(x, constant, axis=1)), names

    def _is_design_column(self, spec: Any) -> bool:
        return isinstance(spec, str) and spec in self.fit.sample.names and spec not in self.table

    def columns(self, spec: Any, what: str) -> tuple[Array, list[str]]:
        """Read columns that the user named or gave; by default, the regressors."""
        sample = self.fit.sample
        if spec is None:
            return self.regressors()
        if self._is_design_column(spec):
            return sample.x[:, [sample.names.index(spec)]], [spec]
        return read_columns(spec, self.table, what)

    def column(self, spec: Any, what: str) -> tuple[str, pd.Series]:
        """Read one column of any kind: a name, an expression, a design column or values."""
        sample = self.fit.sample
        if self._is_design_column(spec):
            return spec, pd.Series(sample.x[:, sample.names.index(spec)])
        name, value = read_complete(spec, self.table, what)
        if value.data.ndim > 1:
            return name, pd.Series(single_column(name, value))
        return name, value.data.astype("category") if value.marked else value.data

    @property
    def own_groups(self) -> Grouping | None:
        """The groups of a grouped FGLS fit, if there are two or more."""
        groups = self.fit.sample.covariates
        return groups if isinstance(groups, Grouping) and len(groups) > 1 else None

    def groups(self, spec: Any) -> Grouping:
        """Read groups that are to be compared."""
        if spec is None:
            raise HeteroError("groups must name a column, or give each row's label; got None.")
        groups = spec if isinstance(spec, Grouping) else Grouping.read(spec, self.table)
        if len(groups) < 2:
            raise HeteroError(f"{groups.name} has only one group, so there is nothing to compare.")
        return groups

    def variables_behind(self, spec: Any, formula: bool = True) -> list[Any] | None:
        """
        Return the variables that an argument reads; None for values of unknown origin.

        A string is a right-hand side if ``formula``, and otherwise one expression.
        """
        sample, table = self.fit.sample, self.table
        if spec is None:
            return self.regressor_variables
        if isinstance(spec, (pd.Series, pd.DataFrame)):
            names = list(pd.DataFrame(spec).columns)
            return names if all(name in table for name in names) else None
        if self._is_design_column(spec):
            owner = next(t for t, span in sample.terms.items() if spec in sample.names[span])
            return list(sample.variables_of(owner))
        if isinstance(spec, str) and not formula:
            return variables_in([code_for(spec, table)])
        terms = side_terms(spec, table)
        return None if terms is None else variables_in(code for term in terms for code in term)

    def variables_behind_groups(self, spec: Any) -> list[Any] | None:
        """Return the variables that a ``groups`` argument reads; None if they are unknown."""
        if isinstance(spec, Grouping):
            return spec.variables or None
        parts = [self.variables_behind(p, formula=False) for p in group_parts(spec, self.table)]
        return None if None in parts else [name for part in parts for name in part or ()]

    def caution(self, tested: list[Any] | None) -> Caution | None:
        """Caution against testing variables that the weights were estimated from."""
        sample, variance, found = self.fit.sample, self.fit.variance, self.fit.correlation
        # So many correlations can fit the whitened variance of each time, as weights would.
        if sample.subjects and found and len(found.position) > 1:
            times = self.variables_behind(sample.subjects.correlation.time, formula=False)
            if tested is None or times is None or set(times) & set(tested):
                return DESCRIPTIVE
        covariates = sample.covariates
        if covariates is None or not (variance and (variance.count or follows_fit(sample))):
            return None
        used = set(covariates.variables)
        if FITTED in used or covariates.own:
            used |= {FITTED, *self.regressor_variables}
        if not used or tested is None:  # values that came without a name may be the same ones
            return DESCRIPTIVE
        if FITTED in tested:
            tested = [*tested, *self.regressor_variables]
        return DESCRIPTIVE if used.intersection(tested) else None

    def row_names(self, rows: Array) -> list[str]:
        """Name rows as a reader would: by a column of names if the index is only numbers."""
        if self.label_column is None:
            labels = self.fit.sample.index[rows]
            is_dated = isinstance(labels, pd.DatetimeIndex)  # whole days then show no 00:00:00
            return [str(label) for label in (labels.astype(str) if is_dated else labels)]
        names = self.table.take(rows).column(self.label_column)
        return [str(label if pd.isna(name) else name) for label, name in names.items()]

    @cached_property
    def label_column(self) -> Any:
        """The column that names the rows, if the index does not."""
        return self.table.label_column() if self.table.index.dtype.kind in "iu" else None

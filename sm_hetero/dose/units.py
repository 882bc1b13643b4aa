"""The units in which doses are reported, and the way to them from the dose regressor."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from functools import partial

import numpy as np

from sm_hetero.calibration.column import Column
from sm_hetero.calibration.monotone import Monotone
from sm_hetero.design.expression import Expression
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError, check_option, warn
from sm_hetero.linalg.qr import Array

_PLAIN_LOGS = ("log", "log2", "log10")


@dataclass(frozen=True, eq=False)
class Units:
    """The regressor's own units. Its subclasses undo a transform."""

    name: str

    def dose(self, regressor: Array) -> Array:
        """Return the doses that give some values of the regressor; NaN if none does."""
        return regressor

    def slope(self, dose: Array) -> Array:
        """Return the derivative of the dose in the regressor."""
        return np.ones(len(dose))

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the doses whose regressor lies between some limits."""
        ends = self.dose(lower), self.dose(upper)
        return np.minimum(*ends), np.maximum(*ends)


@dataclass(frozen=True, eq=False)
class LogUnits(Units):
    """Those of a column, where the regressor is ``offset + factor * ln(column)``."""

    offset: float
    factor: float

    def dose(self, regressor: Array) -> Array:
        """Undo the log."""
        with np.errstate(over="ignore"):
            return np.exp((regressor - self.offset) / self.factor)

    def slope(self, dose: Array) -> Array:
        """Return the derivative of the dose in the regressor."""
        return dose / self.factor


@dataclass(frozen=True, eq=False)
class MonotoneUnits(Units):
    """Those of a column, where the regressor is any monotone function of it."""

    transform: Monotone

    def dose(self, regressor: Array) -> Array:
        """Invert the transform."""
        return self.transform.invert(regressor)

    def slope(self, dose: Array) -> Array:
        """Return the derivative of the dose in the regressor."""
        with np.errstate(divide="ignore"):
            return 1 / self.transform.slope(dose)

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Stop a limit where the transform ends; give NaN if no dose lies between the limits."""
        ends = np.array([self.transform.invert_or_end(limit) for limit in (lower, upper)])
        reached = self.transform.heights
        ends[:, (upper < reached.min()) | (lower > reached.max())] = np.nan
        return ends.min(axis=0), ends.max(axis=0)


def find_units(regressor: Expression, table: Table, wanted: str | None) -> Units:
    """Return the units asked for; by default the column's under a plain log, else its own."""
    own = Units(regressor.name)
    if wanted is not None:
        check_option("units", wanted, ("column", "regressor"))
    if wanted == "regressor" or (wanted is None and not _is_plain_log(regressor)):
        return own
    column = _column_of(regressor, table)
    if column is not None:
        if log := _as_log(regressor, column, table):
            return log
        transform = Monotone.trace(partial(_at_doses, regressor, column), column.values(table))
        if transform is not None:
            return MonotoneUnits(column.name, transform)
    if wanted is None:
        return own
    raise HeteroError(
        f"{regressor.name} is not a monotone function of one column, so it cannot be turned back "
        "into a dose. Make the dose a column of its own, and write the formula in that."
    )


def _at_doses(regressor: Expression, column: Column, doses: Array) -> Array:
    return regressor.numbers(column.table_at(doses))


def _column_of(regressor: Expression, table: Table) -> Column | None:
    return Column.behind(regressor.numbers, regressor.columns, table)


def _is_plain_log(regressor: Expression) -> bool:
    """
    Tell whether the regressor is one call of log, log2 or log10 on a column, perhaps inside I().

    This only chooses the default units. How a transform is undone is found from its values.
    """
    node = ast.parse(regressor.code.strip(), mode="eval").body
    match node:
        case ast.Call(ast.Name("I"), [inner]):
            node = inner
    match node:
        case ast.Call(ast.Name(function) | ast.Attribute(ast.Name(), function), [column], []):
            return function in _PLAIN_LOGS and _is_column(column)
    return False


def _is_column(node: ast.expr) -> bool:
    """Tell whether a node is ``dose``, ``data.dose``, ``data["dose"]`` or ``Q("dose")``."""
    match node:
        case ast.Subscript(ast.Name(), ast.Constant()) | ast.Call(ast.Name(), [ast.Constant()]):
            return True
    return isinstance(node, (ast.Name, ast.Attribute))


def _as_log(regressor: Expression, column: Column, table: Table) -> LogUnits | None:
    """Tell from its values whether the regressor is a line in the log of the column."""
    doses = column.values(table)
    if doses.min() <= 0:
        return None
    # Far beyond the data, a shift or a floor inside the log shows.
    probes = np.concatenate([[1.0], np.geomspace(1e-6 * doses.min(), 1e6 * doses.max(), 25)])
    try:
        values = _at_doses(regressor, column, probes)
    except HeteroError:
        return None
    if not np.isfinite(values).all():
        return None
    offset, factor = values[0], (values[-1] - values[1]) / np.log(probes[-1] / probes[1])
    misfit = np.abs(offset + factor * np.log(probes) - values).max()
    is_log = misfit < 1e-12 * np.ptp(values)
    return LogUnits(column.name, float(offset), float(factor)) if is_log else None


def direction_of(regressor: Expression, table: Table) -> float:
    """Return 1 if the regressor rises with its column, -1 if it falls, and 0 if it has none."""
    if (column := _column_of(regressor, table)) is None:
        return 0.0
    doses, values = column.values(table), regressor.numbers(table)
    return float(np.sign(values[doses.argmax()] - values[doses.argmin()]))


def warn_if_already_logged(regressor: Expression, table: Table) -> None:
    """Warn if the dose column holds the log of another, since a ratio of logs is no potency."""
    column = _column_of(regressor, table)
    if column is None or len(np.unique(doses := column.values(table))) < 3:
        return
    for name in table.numeric_columns():
        other = np.asarray(table.column(name), dtype=float)
        logs, other = doses[~np.isnan(other)], other[~np.isnan(other)]
        if len(np.unique(logs)) < 3 or not (other > 0).all() or np.ptp(other) == 0:
            continue
        # Logs are often stored to a few digits, so the test is of a near-perfect line.
        on_log, on_itself = (1 - np.corrcoef(logs, x)[0, 1] ** 2 for x in (np.log(other), other))
        if on_log < 1e-4 < on_itself / 10:
            warn(
                f"{column.name} looks like the log of the column {name!r}, and a ratio of logs is "
                f"no potency. If it is, write the log in the formula, as in np.log10({name})."
            )
            return

"""A model's design rows at any value of its one predictor."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from statsmodels.regression.linear_model import WLS

from sm_hetero.calibration.column import Column, Evaluate
from sm_hetero.design.coding import coding_of, refuse_changed_frame
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError, listing
from sm_hetero.linalg.qr import Array

_POWERS = np.arange(10)  # those looked for among the columns of a matrix


@dataclass(frozen=True, eq=False)
class DesignRows:
    """The predictor, its values in the standards, and the way from it to the model's columns."""

    column: Column
    standards: Array
    build: Evaluate

    @classmethod
    def of(cls, sample: Sample, model: WLS) -> DesignRows:
        """Find the one predictor of a formula, or of a matrix whose columns are its powers."""
        if sample.formula is None:
            return cls._of_matrix(sample)
        coding = coding_of(sample, model)
        names = list(
            dict.fromkeys(n for source in coding.inputs.values() for n in source.variables)
        )
        if len(names) != 1:
            raise HeteroError(
                "A calibration needs a model in one numeric predictor, but this one has "
                f"{listing(names) or 'none'}. Write any square in the formula, as in I(x**2), and "
                "fit each batch or instrument on its own, with subset=."
            )
        build = coding.matrix
        column = Column.behind(build, names, sample.table)
        if column is None or any(coding.inputs[code].stands_for for code in coding.factors):
            raise HeteroError(
                f"{sample.formula!r} is not a curve in one numeric predictor, so it has no value "
                "between the standards. Write it in one numeric column, with no C(), lag or mean."
            )
        refuse_changed_frame(coding, sample)
        return cls(column, column.values(sample.table), build)

    @classmethod
    def _of_matrix(cls, sample: Sample) -> DesignRows:
        is_constant = np.ptp(sample.x, axis=0) == 0
        for j in np.flatnonzero(~is_constant):
            values = sample.x[:, j]
            with np.errstate(over="ignore"):
                candidates = values[:, None] ** _POWERS
            is_power = np.isclose(sample.x[:, :, None], candidates[:, None], rtol=1e-12, atol=0)
            matches = np.asarray(is_power.all(axis=0))  # a row for each column of the model
            if (matches.any(axis=1) | is_constant).all():
                column, factors = Column(sample.names[j]), np.where(is_constant, sample.x[0], 1)
                return cls(column, values, partial(_by_powers, column, factors, matches.argmax(1)))
        raise HeteroError(
            "A calibration needs a model in one numeric predictor, but the columns "
            f"{listing(sample.names)} are not the powers of one. Fit a formula, such as "
            "ols('y ~ x + np.sqrt(x)', data)."
        )

    def at(self, values: Array) -> Array:
        """Return the design's row for each value."""
        return self.build(self.column.table_at(values))


def _by_powers(column: Column, factors: Array, powers: Array, table: Table) -> Array:
    return factors * column.values(table)[:, None] ** powers

"""Which regressor is the dose, and the dose at which the curve reaches a probability."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_hetero.design.recipe import Recipe
from sm_hetero.design.syntax import read_syntax
from sm_hetero.design.table import Table
from sm_hetero.errors import HeteroError, listing, warn
from sm_hetero.linalg.qr import Array

# The log of one column, however that is written: dose, Q("the dose") or data.dose.
_LOG = re.compile(r"""(I\()?(?:\w+\.)?log(2|10|)\(([\w.]+|\w+[(\[](["']).*\4[)\]])\)(?(1)\))""")


@dataclass(frozen=True)
class DoseAxis:
    """The design rows along the dose regressor t: ``origin + t * slope``."""

    code: str
    name: str  # of the units in which doses are reported
    base: float | None  # of the log, if the regressor is the log of a column
    origin: Array
    slope: Array

    @classmethod
    def find(cls, recipe: Recipe, dose: str | None, at: Any) -> DoseAxis:
        """Pick the dose among the numeric factors; ``at`` gives the other variables' values."""
        given = Table(pd.DataFrame(index=[0])) if at is None else Table.open(at)
        numeric = {
            code: factor.expression.columns
            for code, factor in recipe.factors.items()
            if factor.levels is None
        }
        if dose is None:
            found = [code for code, names in numeric.items() if not all(n in given for n in names)]
        else:
            found = [code for code, names in numeric.items() if dose == code or dose in names]
        shared = [c for f in found for c, names in numeric.items() if set(names) & set(numeric[f])]
        if len(shared) != 1 or recipe.factors[found[0]].width != 1 or len(given) != 1:
            raise HeteroError(
                f"The model must be a line in one dose regressor; its numeric regressors are "
                f"{listing(numeric) or 'none'}. Name the dose with dose=, and give one value for "
                "each other variable with at={name: value}."
            )
        (code,) = found
        needed = [n for c, f in recipe.factors.items() if c != code for n in f.expression.columns]
        if absent := [name for name in needed if name not in given]:
            raise HeteroError(
                f"The curve depends on {listing(absent)}: pass at={{{absent[0]!r}: ...}}."
            )
        rows = recipe.matrix(given.take(np.zeros(2, dtype=int)), {code: np.array([0.0, 1.0])})
        log = _LOG.fullmatch(code)
        base = float(log[2] or np.e) if log else None
        name = (read_syntax(log[3]).bare or log[3]) if log else recipe.factors[code].expression.name
        return cls(code, str(name), base, rows[0], rows[1] - rows[0])

    def in_dose_units(self, values: Array) -> Array:
        """Undo the log, if there is one."""
        with np.errstate(over="ignore"):
            return values if self.base is None else self.base**values


def effective_doses(
    axis: DoseAxis, params: Array, cov: Array, scores: Array, alpha: float, method: str
) -> dict[str, Array]:
    """Solve ``a + b t = score`` for t, with its standard error and interval."""
    rows, z = np.array([axis.origin, axis.slope]), stats.norm.isf(alpha / 2)
    (a, b), ((var_a, cov_ab), (_, var_b)) = rows @ params, rows @ cov @ rows.T
    flat = b**2 <= z**2 * var_b
    if flat:
        outcome = "Fieller's interval is unbounded"
        outcome += "" if method == "fieller" else ", and the delta-method interval is misleading"
        warn(
            f"The slope on {axis.code} is too flat for a finite interval: it does not differ from "
            f"zero at alpha={alpha:g}. {outcome}. Test a wider range of doses."
        )
    with np.errstate(all="ignore"):
        estimate = (scores - a) / b
        se = np.sqrt(var_a + 2 * estimate * cov_ab + estimate**2 * var_b) / abs(b)
        if method == "delta":
            lower, upper = estimate - z * se, estimate + z * se
        elif flat:
            lower, upper = np.full(len(scores), -np.inf), np.full(len(scores), np.inf)
        else:
            # The t for which (a + b t - score)² = z² Var(a + b t).
            square, linear = b**2 - z**2 * var_b, (a - scores) * b - z**2 * cov_ab
            half = np.sqrt(linear**2 - square * ((a - scores) ** 2 - z**2 * var_a))
            lower, upper = (-linear - half) / square, (-linear + half) / square
        dose = axis.in_dose_units(estimate)
        return {
            "estimate": dose,
            "se": se if axis.base is None else se * dose * np.log(axis.base),
            "lower": axis.in_dose_units(lower),
            "upper": axis.in_dose_units(upper),
        }

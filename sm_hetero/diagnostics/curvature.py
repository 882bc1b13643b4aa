"""Whether the next power of a regressor would enter the model."""

from __future__ import annotations

import numpy as np

from sm_hetero.diagnostics.view import View
from sm_hetero.inference.sandwich import row_variances
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import whiten


def _numeric_regressors(view: View) -> dict[str, Array]:
    """Return the terms of one numeric column, and the columns found only in interactions."""
    sample, numeric = view.fit.sample, view.table.numeric_columns()
    found: dict[str, Array] = {}
    for term, span in sample.terms.items():
        if ":" in term:
            parts = (part for part in term.split(":") if part in numeric)
            found |= {part: view.table.column(part).to_numpy(float) for part in parts}
        elif sample.names[span] == (term,) and "**" not in term:
            found[term] = sample.x[:, span.start]
    return found


def next_powers(view: View) -> dict[tuple[str, int], float]:
    """Return the t-ratio of each regressor's square, or of its cube if the square is there."""
    fit, ratios = view.fit, {}
    q = fit.basis()
    for name, column in _numeric_regressors(view).items():
        centred = column - column.mean() if fit.sample.has_constant else column
        for power in (2, 3):
            white = whiten(centred**power, fit.weights)
            added = white - q @ (white @ q)
            if added @ added > 1e-12 * (white @ white):
                ratios[name, power] = _t_ratio(view, added / np.linalg.norm(added))
                break
    return ratios


def _t_ratio(view: View, direction: Array) -> float:
    """Use the larger of the plain and HC3 errors: each is at times too small."""
    fit = view.fit
    effect = direction @ fit.wresid
    resid, hat = fit.wresid - effect * direction, fit.hat + direction**2
    robust = np.sqrt(direction**2 @ row_variances("HC3", resid, hat, fit.solution.rank + 1))
    plain = np.sqrt(max(fit.solution.ssr - effect**2, 0) / (fit.df_resid - 1))
    return float(effect / max(robust, plain, 1e-15 * abs(effect)))

"""The summary of a fitted dose-response curve."""

from __future__ import annotations

import pandas as pd

from sm_hetero.display import Block, Page, coefficient_block, number, probability
from sm_hetero.dose.curve import FittedCurve
from sm_hetero.errors import named

_METHODS = {"wls": "weighted least squares", "ml": "maximum likelihood"}


def summarize(curve: FittedCurve, alpha: float) -> Page:
    """Lay out how the curve was fitted, its coefficients and its notes."""
    assay = curve._assay
    left = [
        ("Dep. Variable:", assay.dosed.response),
        ("Link:", curve.link),
        ("Method:", _METHODS[curve.method]),
        ("Rows (trials):", f"{curve.nobs} ({assay.trials.sum():.0f})"),
    ]
    right = [("Df Residuals:", f"{curve.df_resid}")]
    if curve.df_resid > 0:
        test = curve.goodness_of_fit()
        right += [
            ("Pearson chi2:", number(test.statistic)),
            ("Prob (chi2):", probability(test.pvalue)),
            ("Deviance:", number(curve.goodness_of_fit("deviance").statistic)),
        ]
    if curve._control_option is not None:
        error = f" (se {number(curve.control_se, 3)})" if curve.control_se > 0 else ""
        left.append(("Natural rate:", number(curve.control) + error))
    if curve.use_t:
        right.append(("Heterogeneity:", number(curve.scale)))
    columns = [curve.params, curve.bse, curve.tvalues, curve.pvalues, curve.conf_int(alpha)]
    blocks = [
        Block.of_pairs("Dose-Response Results", left, right),
        coefficient_block("", pd.concat(columns, axis=1), alpha, "t" if curve.use_t else "z"),
    ]
    notes = [*curve._notes, curve._misfit(), *map(str, assay.dropped)]
    return Page(blocks, [*filter(None, notes), *_control_notes(curve), _scale_note(curve)])


def _control_notes(curve: FittedCurve) -> list[str]:
    assay, notes = curve._assay, []
    if curve._control_option is None:
        return []
    source = "estimated with the curve" if curve._estimates_control else "taken as known"
    notes.append(f"The natural rate is {source}. Effective doses refer to the response beyond it.")
    if curve._estimates_control and curve.control == 0:
        notes.append("Its estimate is on the bound of 0, so the errors treat it as known.")
    if assay.is_control.any():
        notes.append(f"Controls, at a zero dose: {named('row', assay.index[assay.is_control])}.")
    return notes


def _scale_note(curve: FittedCurve) -> str:
    if not curve.use_t:
        return "The scale is fixed at 1: binomial variation."
    note = "Variances are multiplied by the heterogeneity factor, and intervals use t."
    if curve.scale < 1:
        note += " The factor is under 1, so the standard errors are below the binomial ones."
    return note

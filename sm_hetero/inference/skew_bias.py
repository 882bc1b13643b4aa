"""
A note for when skewed errors bias a fit whose weights were estimated.

A large residual raises its own row's estimated variance, and so lowers its weight. If the large
residuals lie mostly on one side, the fit is pulled to the other, by roughly

    skew * (variance parameters beyond the scale) / sqrt(rows)

standard errors. More groups of the same size only make that worse.
"""

from __future__ import annotations

import numpy as np

from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.totals import Totals

NOTABLE_BIAS = 0.4  # in standard errors; it takes a 95% interval down to 93%
CLEAR_SKEW = 2.0  # in the skew's own standard errors


def skew_bias_note(fit: Fit, totals: Totals) -> str:
    """Say that skewed errors probably bias this fit, and what to do; empty if they do not."""
    if fit.variance is None or not fit.variance.self_weighting or fit.whitener.is_absolute:
        return ""
    skew, root_n = totals.residuals.skew, np.sqrt(totals.nobs)
    # Heavy tails give a sample a large skew by chance, so they widen its standard error.
    skew_se = np.sqrt(6) / root_n * max(totals.residuals.kurtosis / 3, 1)
    bias = abs(skew) * fit.variance.beyond_scale / root_n
    if not (bias > NOTABLE_BIAS and abs(skew) > CLEAR_SKEW * skew_se):
        return ""
    remedy = "fit('loo', cov_type='HC-FGLS') avoids this bias."
    if fit.correlation:
        remedy = "fit('loo') lessens this bias, if each subject has one variance."
    return (
        f"The residuals are skewed ({skew:.2f}), and each has a say in its own weight. So the "
        f"intercept and the predicted means are probably too {'low' if skew > 0 else 'high'}, by "
        f"roughly {bias:.1f} standard errors, which no cov_type allows for. {remedy}"
    )

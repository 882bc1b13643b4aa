"""
The functions of statsmodels that take a weighted fit, and then ignore its weights.

They read ``resid`` and ``model.exog`` as every sound function does, so no attribute can give them
away. The results therefore look at which function is reading them.
"""

from __future__ import annotations

from types import FrameType

import numpy as np

from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.errors import HeteroError, warn
from sm_hetero.estimation.fit import Fit

_WHITENED = "Give it sm.OLS(res.model.wendog, res.model.wexog).fit(), whose rows are whitened."
_RESET = "Use res.ramsey_reset()."
_ADDED_VARIABLE = "Use res.plot_added_variable()."

_ADVICE = {
    "statsmodels.graphics.regressionplots": {
        "plot_partregress_grid": _ADDED_VARIABLE,
        "plot_regress_exog": _ADDED_VARIABLE,
    },
    "statsmodels.stats.diagnostic": {
        "acorr_breusch_godfrey": "Use res.serial_correlation().",
        "breaks_hansen": _WHITENED,
        "compare_cox": _WHITENED,
        "compare_encompassing": _WHITENED,
        "compare_j": _WHITENED,
        "linear_rainbow": _WHITENED,
        "linear_reset": _RESET,
        "recursive_olsresiduals": _WHITENED,
    },
    "statsmodels.stats.outliers_influence": {
        "__init__": "Use res.get_influence() or res.influence_table().",
        "reset_ramsey": _RESET,
    },
    "statsmodels.stats.sandwich_covariance": {
        "cov_crosssection_0": "Use res.get_robustcov_results('cluster', groups=...).",
        **{f"cov_hc{kind}": f"Use res.cov_HC{kind}." for kind in range(4)},
    },
}
# These refit by the model's class, which for FGLS is another variance model. They are refused.
# The others give what they give for statsmodels' own WLS, with a warning.
_REFITTING = {"linear_reset": "linear_reset", "__init__": "OLSInfluence"}


def check_reader(reader: FrameType, fit: Fit) -> None:
    """Refuse, or warn, if the code that is reading a fit would be misled by its weights."""
    module, function = str(reader.f_globals.get("__name__")), reader.f_code.co_name
    if module in (*_ADVICE, "statsmodels.stats.anova"):
        fit.sample.absorbed.refuse(f"A function of {module}")
    if (module, function) == ("statsmodels.stats.anova", "anova_lm") and fit.weights_estimated:
        instead = "Use larger.compare_f_test(smaller), or res.anova()."
        refuse_correlated(fit.sample.subjects, "statsmodels' anova_lm of several fits", instead)
        warn(
            "anova_lm compares the sums of squares of several fits, which is right only if all "
            f"have the same weights. {instead}"
        )
    advice = _ADVICE.get(module, {}).get(function)
    if advice is None or fit.whitener.is_identity:
        return
    if fit.variance is None and np.all(fit.sample.weights == 1):
        return
    name = _REFITTING.get(function, function)
    refuse_correlated(fit.sample.subjects, f"statsmodels' {name}", advice)
    message = f"statsmodels' {name} ignores the weights of this fit. {advice}"
    if function in _REFITTING:
        raise HeteroError(message)
    warn(message)

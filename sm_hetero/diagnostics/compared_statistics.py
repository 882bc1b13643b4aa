"""The statistics that ``compare`` can show, and when fits can be ranked by them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sm_hetero.diagnostics.influence import warn_of_unit_leverage
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import HeteroError, check_option, listing
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.totals import Totals
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.whitener import Weights


def press_of(fit: Fit, weighted: bool = True) -> float:
    """Return the sum of squared leave-one-out errors, with the weights held fixed."""
    if fit.correlation:  # a whitened row is not one of the data, so leaving it out tells nothing
        return np.nan
    view = View(fit)
    warn_of_unit_leverage(view, "PRESS is")
    return float(np.sum(((fit.wresid if weighted else fit.resid) / view.one_minus_hat) ** 2))


STATISTICS: dict[str, Callable[[Fit, Totals], float]] = {
    "nobs": lambda fit, totals: totals.nobs,
    "rsquared": lambda fit, totals: totals.rsquared_unweighted,
    "sigma": lambda fit, totals: totals.sigma_unweighted,
    "rsquared_weighted": lambda fit, totals: totals.rsquared,
    "n_params": lambda fit, totals: totals.rank + totals.variance_params,
    "llf": lambda fit, totals: totals.llf,
    "aic": lambda fit, totals: totals.criterion("aic"),
    "bic": lambda fit, totals: totals.criterion("bic"),
    "llf_reml": lambda fit, totals: totals.llf_reml,
    "press": lambda fit, totals: press_of(fit),
    "press_unweighted": lambda fit, totals: press_of(fit, weighted=False),
}
_MAXIMIZED_BY = {"ml": ("llf", "aic", "bic"), "reml": ("llf_reml",)}
_COUNTS = ("nobs", "n_params")


def read_statistics(given: Any) -> list[str]:
    """Check the names that a user asked for, in either case."""
    if not np.iterable(given):
        raise HeteroError(f"statistics must be a list, such as ['aic', 'bic']; got {given!r}.")
    names = [str(name).lower() for name in ([given] if isinstance(given, str) else given)]
    for name in names:
        check_option("Each of statistics", name, STATISTICS)
    return list(dict.fromkeys(names))


def _responses(fit: Fit) -> Array:
    return np.sort(fit.sample.y)


def _regressors(fit: Fit) -> Array:
    """Return what the restricted likelihood takes from the design, in any order of its rows."""
    solution = Fit.at(fit.sample, Weights()).solution
    per_column = np.exp(solution.log_det / max(solution.rank, 1))
    return np.array([solution.rank, solution.ssr, per_column])


def _weights(fit: Fit) -> Array:
    return np.sort(fit.whitener.whiten(np.ones(len(fit.sample))) ** 2)


# What the fits must share, the statistics that need it, and what to say if they do not.
_CONDITIONS = [
    (
        _responses,
        [name for name in STATISTICS if name not in _COUNTS],
        "rows or responses. Fit the same response on the same rows",
    ),
    (_regressors, ["llf_reml"], "regressors or codings. Fit by method='ml', and compare aic"),
    (
        lambda fit: np.array(float(fit.whitener.is_absolute)),
        ["aic", "bic"],
        "scales, one known and one estimated but not counted. Use select_variance()",
    ),
    (_weights, ["press", "rsquared_weighted"], "weights. Compare press_unweighted or rsquared"),
]


def objections(fits: Mapping[Any, Fit], names: Sequence[str]) -> Iterator[str]:
    """Yield each reason why some of the statistics cannot rank the fits."""
    names = list(names)
    for signature, needing, difference in _CONDITIONS:
        if not (affected := [name for name in names if name in needing]):
            continue
        (first, reference), *rest = ((label, signature(fit)) for label, fit in fits.items())
        if others := [label for label, value in rest if not _same(value, reference)]:
            yield (
                f"{first!r} cannot be compared with {listing(others)} by "
                f"{listing(affected, quote=False)}: they have different {difference}."
            )
            names = [name for name in names if name not in affected]
    methods = _methods(fits)
    likelihoods = [name for name in names if any(name in of for of in _MAXIMIZED_BY.values())]
    if likelihoods and len(set(methods.values())) > 1:
        used = listing([f"{label!r} by {method}" for label, method in methods.items()], quote=False)
        yield (
            f"The fits cannot be compared by {listing(likelihoods, quote=False)}: their variances "
            f"were estimated by different methods, {used}. Fit all by 'ml', or all by 'reml'."
        )


def short_of_maximum(fits: Mapping[Any, Fit], names: Sequence[str]) -> Iterator[str]:
    """Yield a note for each likelihood that some fits did not maximize."""
    for method, statistics in _MAXIMIZED_BY.items():
        shown = [name for name in names if name in statistics]
        others = [label for label, used in _methods(fits).items() if used != method]
        if shown and others:
            yield (
                f"For {listing(others)}, the likelihood behind {listing(shown, quote=False)} is "
                f"taken at the fitted weights; method={method!r} would maximize it."
            )


def _methods(fits: Mapping[Any, Fit]) -> dict[Any, str]:
    """Return the method of each fit that estimated its weights."""
    estimated = {label: fit.variance for label, fit in fits.items() if fit.weights_estimated}
    return {label: variance.settings.method for label, variance in estimated.items() if variance}


def _same(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)

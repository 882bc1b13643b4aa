"""The variance of a predicted mean that includes absorbed effects, for independent rows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.sandwich import MULTIPLIERS, squares_times_multipliers
from sm_hetero.linalg.demeaned import Demeaned
from sm_hetero.linalg.effects import Levels
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE, meat


def mean_variances(fit: Fit, covariance: Covariance, x: Array, levels: Levels) -> Array:
    """Return the variance of the fitted mean at each row; NaN if it cannot be estimated."""
    fit.rows.require()
    if covariance.name in MULTIPLIERS:
        row_variances = squares_times_multipliers(fit, covariance.name)
    else:
        row_variances = np.full(len(fit.sample), covariance.inner[0, 0])
    variances = _spread(fit, x, levels, row_variances)
    if covariance.exact_rows is not None:
        variances[_rests_on_exact_rows(fit, x, levels)] = np.nan
    return np.where(levels.is_known, variances, np.nan)


def mean_caution(
    fit: Fit, covariance: Covariance, x: Array, levels: Levels, name: Callable[[Array], str]
) -> str:
    """Word a warning about the means that rest on rows of leverage 1, if any."""
    if not covariance.spots or not (blind := _rests_on_exact_rows(fit, x, levels)).any():
        return ""
    return covariance.spots[0].doubt.about(covariance.name, name(blind))


def _rests_on_exact_rows(fit: Fit, x: Array, levels: Levels) -> Array:
    exact = 1.0 * (fit.hat >= UNIT_LEVERAGE)
    share = _spread(fit, x, levels, exact) / _spread(fit, x, levels, np.ones(len(exact)))
    return (share > 1e-12) & levels.is_known


def _spread(fit: Fit, x: Array, levels: Levels, row_variances: Array) -> Array:
    """Return u'Q' diag(variances) Q u, for each row's direction u in the whole model's basis Q."""
    system = fit.system
    assert isinstance(system, Demeaned)
    effects, q = system.effects, fit.basis()
    slopes = system.less_effects(x, levels) @ fit.solution.root
    levels = effects.levels.arranged(levels)
    level, (first, later) = levels.codes[0], effects.directions(levels)
    own = effects.moments(row_variances)
    with_first, with_later = np.split(
        effects.coordinates(q * row_variances[:, None]), [levels.counts[0]]
    )
    first_terms = first * own.first[level] + 2 * (own.mixed[level] * later).sum(axis=1)
    cross = first[:, None] * with_first[level] + later @ with_later
    return (
        ((slopes @ meat(q, row_variances) + 2 * cross) * slopes).sum(axis=1)
        + first * first_terms
        + (later @ own.later * later).sum(axis=1)
    )

"""
Where a sandwich is blind: the contrasts whose error its independent units cannot show.

A unit is a row, a cluster or a period. Residuals are orthogonal to the model, so if the model holds
a pattern that lies within one unit, the unit's error along it leaves no residual. That is a
leverage of 1, whether of a row or of a cluster's block of the hat matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sm_hetero.design.sample import Sample
from sm_hetero.errors import named
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.covariance import NO_VARIANCE, BlindSpot, Covariance, Doubt
from sm_hetero.linalg.clusters import patterns_within
from sm_hetero.linalg.projection import AbsorbedProjection, Projection
from sm_hetero.linalg.qr import Array, sort_by_group
from sm_hetero.linalg.rows import row_norms_squared

# To lose less of a contrast's variance than this shrinks its standard error by 5% at most.
_SHARE = 0.1
# Absorbed effects add to a unit's leverage. That is worked out only if it carries so much of some
# contrast's variance, since few clusters would otherwise make a fit several times slower.
_CARRIED = 0.3


@dataclass(frozen=True, eq=False)
class Units:
    """The sets of rows whose scores a covariance sums."""

    codes: Array
    noun: str
    # At this leverage a pattern is as good as lost, unless the covariance divides by 1 - h.
    leverage: float = 0.95


def spot_of_rows(exact: Array, where: str, withholds: bool) -> BlindSpot:
    """Return the blind spot of the rows of Q that have leverage 1, which ``where`` names."""
    doubt = Doubt(
        f"The leverage is 1 in {where}: such a row is fitted exactly and shows nothing of its "
        "variance.",
        "is NaN" if withholds else "is too small",
        "merge the level, or drop the row",
    )
    return BlindSpot(exact, doubt, withholds=withholds)


def spot_of_units(projection: Projection, units: Units, lengths: Array) -> BlindSpot:
    """Return the blind spot of some units. ``lengths`` are the squares of the rows of Q."""
    noun = units.noun
    doubt = Doubt(
        f"The residuals of a {noun} cannot show the error of an estimate that rests on that {noun} "
        f"alone, as when only one {noun} is treated, or one has an effect of its own.",
        "can be far too small",
        "do not rely on such a test or interval",
    )
    return BlindSpot(_hidden(projection, units, lengths), doubt, _SHARE)


def with_blind_units(
    fit: Fit, covariance: Covariance, ways: Sequence[Units], lengths: Array | None = None
) -> Covariance:
    """Find where a sandwich over units is blind. ``lengths`` are the squares of Q's rows."""
    if not ways:
        return with_blind_spots(fit, covariance)
    if lengths is None:
        lengths = np.concatenate([row_norms_squared(q) for _, q in fit.projection.blocks()])
    spots = [spot_of_units(fit.projection, units, lengths) for units in ways]
    return with_blind_spots(
        fit,
        covariance,
        spots,
        lambda: effects_of_units(fit.sample, [units.codes for units in ways]),
    )


def _hidden(projection: Projection, way: Units, lengths: Array) -> Array:
    units, leverage = way.codes, way.leverage
    # A unit carries no more of any contrast than the sum of its lengths, so few need a look.
    least = _CARRIED if isinstance(projection, AbsorbedProjection) else leverage
    heavy = np.bincount(units, lengths) >= least
    found = [np.empty((0, projection.root.shape[1]))]
    if heavy.any():
        rows = np.flatnonzero(heavy[units])
        order, edges = sort_by_group(units[rows], len(heavy))
        for unit in np.flatnonzero(heavy):
            own = rows[order[edges[unit] : edges[unit + 1]]]
            found.append(patterns_within(projection, own, leverage, least))
    return np.vstack(found)


def with_blind_spots(
    fit: Fit,
    covariance: Covariance,
    spots: Sequence[BlindSpot] = (),
    effects: Callable[[], Array] | None = None,
) -> Covariance:
    """
    Tell a sandwich where it is blind, and word the warning about its coefficients.

    ``effects`` marks the columns that give every unit effects of its own. Those are always blind,
    and seldom of interest, so the summary notes them, and only a contrast of them warns.
    """
    solution, spots = fit.solution, tuple(spot for spot in spots if len(spot.patterns))
    largest = max(covariance.inner.diagonal().max(initial=0), 1e-3 * fit.scale)
    floor = max(NO_VARIANCE * largest, solution.rounding_ss / fit.df_resid)
    covariance = replace(covariance, spots=spots, floor=np.inf if solution.is_exact else floor)
    if not (warning := about_coefficients(fit, covariance)):
        return covariance
    if effects is None or not (own := effects()).any():
        return replace(covariance, warning=warning)
    return replace(
        covariance,
        warning=about_coefficients(fit, covariance, ~own),
        description=f"{covariance.description} {about_coefficients(fit, covariance, own)}".strip(),
    )


def about_coefficients(fit: Fit, covariance: Covariance, among: Array | slice = slice(None)) -> str:
    """Name the coefficients whose error a covariance cannot show; empty if there are none."""
    names = np.array(fit.sample.names, dtype=object)[among]
    contrasts = np.eye(len(covariance.root))[among]
    return covariance.caution(contrasts, lambda blind: named("coefficient", names[blind]))


def is_constant_within(values: Array, codes: Array) -> bool:
    """Tell whether the rows that share a code share a value too."""
    one_of_each = np.empty(codes.max() + 1, dtype=values.dtype)
    one_of_each[codes] = values
    return np.array_equal(one_of_each[codes], values)


def effects_of_units(sample: Sample, ways: Sequence[Array]) -> Array:
    """Mark the columns that give every unit effects of its own, and with them the constant."""
    return np.any([_effects_in_one_way(sample, units) for units in ways], axis=0)


def _effects_in_one_way(sample: Sample, units: Array) -> Array:
    x, count = sample.x, int(units.max()) + 1
    needed, own = max(count - 1, 2), np.zeros(x.shape[1], dtype=bool)  # one may be the reference
    if x.shape[1] < needed:
        return own
    flat = np.array([is_constant_within(column, units) for column in x.T])
    touched = np.array([np.bincount(units[column != 0], minlength=count) > 0 for column in x.T])
    inside, columns = touched.sum(axis=1) <= 1, np.arange(x.shape[1])
    terms = [columns[span] for span in sample.terms.values() if (flat | inside)[span].all()]
    for term in [*terms, columns[flat & inside]]:  # the last are dummies made by hand
        if len(term) >= needed and touched[term].any(axis=0).sum() >= needed:
            own[term] = True
    if sample.constant is not None:
        own[sample.constant[0]] = own.any()
    return own

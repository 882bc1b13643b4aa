"""The dose at which a curve reaches a probability, and the ratio of two such doses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_hetero.dose.lines import DoseLines
from sm_hetero.dose.units import LogUnits, Units
from sm_hetero.errors import EstimationError, HeteroError, listing, warn
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class Ratios:
    """Ratios of two estimates that are linear in the coefficients, each with its gradient."""

    top: Array
    bottom: Array
    top_rows: Array
    bottom_rows: Array
    cov: Array

    @classmethod
    def at_scores(cls, lines: DoseLines, scores: Array, params: Array, cov: Array) -> Ratios:
        """Solve ``a + b t = score`` for t, on each line and for each score."""
        origins, slopes = (np.repeat(x, len(scores), axis=0) for x in (lines.origins, lines.slopes))
        top = np.tile(scores, len(lines)) - origins @ params
        return cls(top, slopes @ params, -origins, slopes, cov)

    @property
    def estimate(self) -> Array:
        """The ratios themselves."""
        with np.errstate(all="ignore"):
            return self.top / self.bottom

    @property
    def gradient(self) -> Array:
        """Their derivatives in the coefficients."""
        with np.errstate(all="ignore"):
            change = self.top_rows - self.estimate[:, None] * self.bottom_rows
            return change / self.bottom[:, None]

    @property
    def se(self) -> Array:
        """Their standard errors by the delta method."""
        return np.sqrt(self.covariance(self.gradient, self.gradient))

    def covariance(self, left: Array, right: Array) -> Array:
        """Return the covariance of each pair of linear functions of the coefficients."""
        with np.errstate(all="ignore"):
            return np.einsum("ij,ij->i", left @ self.cov, right)

    def is_unbounded(self, critical: float) -> Array:
        """Mark the ratios whose denominator does not differ from zero."""
        return self.bottom**2 <= critical**2 * self.covariance(self.bottom_rows, self.bottom_rows)

    def limits(self, critical: float, method: str) -> tuple[Array, Array]:
        """Return the interval by the delta method, or by Fieller's theorem."""
        estimate, gradient, unbounded = self.estimate, self.gradient, self.is_unbounded(critical)
        with np.errstate(all="ignore"):
            if method == "delta":
                return estimate - critical * self.se, estimate + critical * self.se
            # At Fieller's limits, top − ratio × bottom is `critical` standard errors from zero.
            # Solving for the distance from the estimate avoids cancellation.
            relative = self.bottom_rows / self.bottom[:, None]
            square = 1 - critical**2 * self.covariance(relative, relative)
            shift = -(critical**2) * self.covariance(gradient, relative)
            half = np.sqrt(shift**2 + square * (critical * self.se) ** 2)
            lower, upper = estimate + (shift - half) / square, estimate + (shift + half) / square
        return np.where(unbounded, -np.inf, lower), np.where(unbounded, np.inf, upper)


def warn_if_flat(
    lines: DoseLines, ratios: Ratios, critical: float, alpha: float, method: str
) -> None:
    """Warn of the lines whose slope does not differ from zero."""
    by_line = np.split(ratios.is_unbounded(critical), len(lines))
    flat = [line for line, unbounded in enumerate(by_line) if unbounded.any()]
    if not flat:
        return
    which = (
        f" for {listing([lines.describe(i) for i in flat], quote=False)}" if lines.varied else ""
    )
    outcome = "Fieller's interval is unbounded"
    if method == "delta":
        outcome += ", and the delta-method interval is misleading"
    warn(
        f"The slope on {lines.regressor.code}{which} is too flat for a finite interval: it does "
        f"not differ from zero at alpha={alpha:g}. {outcome}. Test a wider range of doses."
    )


def warn_if_falling(ratios: Ratios, direction: float, critical: float, response: str) -> None:
    """Warn that a natural rate was applied to a curve that clearly falls with the dose."""
    if ((direction * ratios.bottom < 0) & ~ratios.is_unbounded(critical)).any():
        warn(
            f"control= is for a response that rises with the dose, but {response} falls, so the "
            "natural rate was taken for a floor at high doses. Count the other outcome: the dead, "
            "say, in place of the survivors."
        )


def effective_doses(ratios: Ratios, units: Units, critical: float, method: str) -> dict[str, Array]:
    """Return the doses in the units asked for, with their standard errors and intervals."""
    dose = units.dose(ratios.estimate)
    if (np.isnan(dose) & ~np.isnan(ratios.estimate)).any():
        warn(
            f"No value of {units.name} brings the curve to some of these probabilities, so their "
            "estimates are NaN. Ask for a probability nearer to those observed."
        )
    lower, upper = units.interval(*ratios.limits(critical, method))
    with np.errstate(all="ignore"):
        se = ratios.se * np.abs(units.slope(dose))
    return {"estimate": dose, "se": se, "lower": lower, "upper": upper}


def potency_ratios(
    ratios: Ratios, count: int, units: Units, critical: float, method: str
) -> dict[str, Array]:
    """Divide the first line's ``count`` effective doses by those of each later line."""
    dose, later = units.dose(ratios.estimate), np.arange(count, len(ratios.top))
    first = later % count
    if not ((dose > 0) & (dose < np.inf)).all():
        raise EstimationError(
            f"A ratio needs positive doses, but the effective {units.name} is "
            f"{listing([f'{value:.4g}' for value in dose], quote=False)}. Fit the curve to the log "
            "of the dose, and write that log in the formula, as in np.log10(dose)."
        )
    estimate = dose[first] / dose[later]
    if method == "delta":
        of_log = ratios.gradient * (units.slope(dose) / dose)[:, None]
        gradient = of_log[first] - of_log[later]
        half = critical * np.sqrt(ratios.covariance(gradient, gradient))
        with np.errstate(over="ignore"):
            lower, upper = estimate * np.exp(-half), estimate * np.exp(half)
        return {"estimate": estimate, "lower": lower, "upper": upper}

    slopes = ratios.bottom_rows
    if not (isinstance(units, LogUnits) and np.allclose(slopes, slopes[0], rtol=1e-12, atol=0)):
        raise HeteroError(
            "Fieller's interval for a potency ratio needs parallel lines in the log of the dose, "
            "as in 'dead ~ group + np.log10(dose)'. For other curves, use method='delta'."
        )
    top, rows = ratios.top[first] - ratios.top[later], ratios.top_rows
    gaps = Ratios(top, ratios.bottom[later], rows[first] - rows[later], slopes[later], ratios.cov)
    lower, upper = LogUnits(units.name, 0.0, units.factor).interval(*gaps.limits(critical, method))
    return {"estimate": estimate, "lower": lower, "upper": upper}

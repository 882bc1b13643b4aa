"""The least amounts that a calibration can detect and can measure."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.calibration.band import ReadingBand, refuse_replicates, two_component_functions
from sm_hetero.calibration.curve import Curve
from sm_hetero.calibration.inversion import band_limits
from sm_hetero.calibration.monotone import find_roots
from sm_hetero.errors import EstimationError, HeteroError, check_count, check_option, warn
from sm_hetero.linalg.qr import Array

# A limit this many times below the lowest standard rests on the variance model alone.
_FAR_BELOW = 10


class Limits(NamedTuple):
    """The critical response, and the three limits of the predictor."""

    critical_response: float
    critical_value: float
    detection_limit: float
    quantitation_limit: float


@checked
def detection_limits(
    res: RegressionResults,
    alpha: float = 0.05,
    beta: float = 0.05,
    k: float = 3,
    *,
    replicates: int = 1,
    method: Literal["prediction", "ich"] = "prediction",
    sigma: Literal["residual", "intercept", "blanks"] = "residual",
) -> pd.Series:
    """
    Find the limits of detection and of quantitation, from the variance model near zero.

    The critical response is the one-sided 1 − α prediction limit of a blank, and the critical value
    is its back-calculation. At the detection limit, a reading passes the critical response with
    probability 1 − β. At the quantitation limit x, the half-width of the two-sided 1 − α prediction
    interval, over the slope, is x/k.

    Parameters
    ----------
    res : RegressionResults
        A fit to the standards, as for :func:`inverse_prediction`. Its variance must not vanish at
        zero, as it does under weights of 1/x² or ``Power``.
    alpha : float
        The chance that a blank is declared positive.
    beta : float
        The chance that a sample at the detection limit is missed.
    k : float
        One over the relative uncertainty that counts as a measurement: 3 for ±33%.
    replicates : int
        How many measurements of a sample will be averaged.
    method : {"prediction", "ich"}
        ``"ich"`` gives instead 3.3σ/S and 10σ/S, as in the guideline ICH Q2, where S is the slope.
        For a curve, they are where the response has moved that many σ from a blank's.
    sigma : {"residual", "intercept", "blanks"}
        The σ of ``"ich"``: the residual standard deviation, which after weighting is that of a
        reading at zero; the standard error of the intercept, which any weights allow; or the
        standard deviation of the blanks among the standards.

    Returns
    -------
    Series
        ``critical_response``, ``critical_value``, ``detection_limit`` and ``quantitation_limit``.
        A limit that is never reached is infinite, with a warning. ``"ich"`` gives ``sigma`` and
        the last two.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> made_up = {"conc": [0, 1, 2, 3, 4, 5], "area": [0.2, 2.1, 3.8, 6.3, 7.9, 10.1]}
    >>> smh.ols("area ~ conc", made_up).fit().detection_limits().round(2)
    critical_response     0.65
    critical_value        0.27
    detection_limit       0.53
    quantitation_limit    0.98
    Name: conc, dtype: float64
    """
    check_risks(alpha, beta, k)
    check_count("replicates", replicates)
    check_option("method", method, ("prediction", "ich"))
    check_option("sigma", sigma, ("residual", "intercept", "blanks"))
    if method == "ich" and (alpha, beta, k, replicates) != (0.05, 0.05, 3, 1):
        raise HeteroError("ICH's factors are fixed, so leave out alpha, beta, k and replicates.")
    if method != "ich" and sigma != "residual":
        raise HeteroError("sigma is for ICH's limits. Add method='ich', or leave it out.")
    curve = Curve.of(res)
    if replicates > 1:
        refuse_replicates(curve.fit.sample, "detection_limits()")
    if method == "ich":
        limits = _ich_limits(curve, sigma)
    else:
        limits = find_limits(ReadingBand.of(curve), alpha, beta, k, replicates)._asdict()
    if notes := _cautions(curve, limits["detection_limit"], limits["quantitation_limit"]):
        warn(" ".join(notes))
    return pd.Series(limits, name=curve.name)


def _ich_limits(curve: Curve, source: str) -> dict[str, float]:
    _refuse_without_blank(curve, 0.05)
    sigma = _noise_of_blank(curve, source)
    if not sigma > 0:
        raise EstimationError(
            f"sigma={source!r} shows no noise here: 'blanks' needs two different readings at "
            f"{curve.name} = 0, and 'intercept' a formula that has one. Choose another sigma."
        )
    rises = curve.mean.direction * sigma * np.array([3.3, 10])
    found = curve.mean.invert(curve.mean.function(np.zeros(1)) + rises)
    detection, quantitation = np.nan_to_num(found, nan=np.inf)
    return {"sigma": sigma, "detection_limit": detection, "quantitation_limit": quantitation}


def _noise_of_blank(curve: Curve, source: str) -> float:
    if source == "blanks":
        return pd.Series(curve.fit.sample.y[curve.rows.standards == 0]).std()
    of_intercept = curve.predictor.covariance.variances(curve.rows.at(np.zeros(1)))[0]
    if source == "intercept":
        return np.sqrt(of_intercept)
    other_way = " Or take ICH's σ from elsewhere, with sigma='intercept' or 'blanks'."
    band = ReadingBand.of(curve, other_way=other_way)
    _refuse_vanishing(band, other_way)
    return np.sqrt(band.at(np.zeros(1), 0.05).se[0] ** 2 - of_intercept)


def check_risks(alpha: float, beta: float, k: float) -> None:
    """Refuse error rates or a relative uncertainty that define no limits."""
    for name, risk in (("alpha", alpha), ("beta", beta)):
        if not 0 < risk <= 0.5:
            raise HeteroError(
                f"{name} must be above 0 and at most 0.5 (0.05 for 5%); got {risk!r}."
            )
    if not 0 < k < np.inf:
        raise HeteroError(f"k must be a positive number (3 for ±33%); got {k!r}.")


def find_limits(band: ReadingBand, alpha: float, beta: float, k: float, replicates: int) -> Limits:
    """Find the limits, or raise an EstimationError that says why there are none."""
    curve, counts = band.curve, np.array([replicates])
    _refuse_without_blank(curve, alpha)
    _refuse_vanishing(band)
    blank = band.at(np.zeros(1), alpha, counts)
    response = blank.mean + curve.mean.direction * blank.margin
    value = curve.mean.invert(response)
    if np.isnan(value[0]):
        raise EstimationError(
            "The curve never gets beyond the prediction limit of a blank, or that limit is "
            f"unknown. Add standards. {curve.predictor.covariance.warning}".strip()
        )
    detection = band_limits(band, value, response, beta, counts)[1]
    quantitation = _quantitation_limit(band, alpha, k, replicates)
    return Limits(response[0], value[0], detection[0], quantitation)


def _refuse_without_blank(curve: Curve, alpha: float) -> None:
    name = curve.name
    if not (curve.mean.grid[0] <= 0 < curve.span[1]):
        raise EstimationError(
            f"Detection limits start from a blank, but this curve does not run from {name} = 0 up "
            "to the standards: it is undefined at zero, as a log is, or it turns on the way. Fit "
            f"a line or a quadratic in {name} itself."
        )
    if curve.fit.solution.is_exact:
        raise EstimationError(
            "The standards lie exactly on the curve, so they do not show the noise of a blank."
        )
    if flatness := curve.flatness(alpha):
        raise EstimationError(flatness)


def _refuse_vanishing(band: ReadingBand, other_way: str = "") -> None:
    name = band.curve.name
    if band.vanishes_at_zero():
        raise EstimationError(
            f"This model's variance vanishes or breaks down at {name} = 0, so it does not give the "
            "noise of a blank. Use a two-component variance, which has a constant part: "
            f"{two_component_functions(name)}. If that part is estimated as zero, add blanks or "
            f"lower standards.{other_way}"
        )


def _quantitation_limit(band: ReadingBand, alpha: float, k: float, replicates: int) -> float:
    """Find the lowest x at which the relative uncertainty has fallen to 1/k."""
    mean = band.curve.mean

    def surplus(x: Array) -> Array:
        return x * np.abs(mean.slope(x)) - k * band.at(x, alpha / 2, replicates).margin

    least = mean.data[mean.data > 0][0]
    grid = np.union1d(mean.grid[mean.grid >= least], least * 2.0 ** -np.arange(40))
    heights = surplus(grid)
    if not (heights > 0).any():
        return np.inf
    first = int(np.argmax(heights > 0))
    return find_roots(surplus, (grid[[max(first - 1, 0)]], grid[[first]]))[0]


def _cautions(curve: Curve, detection: float, quantitation: float) -> list[str]:
    (low, high), notes = curve.span, []
    for kind, limit in (("detection", detection), ("quantitation", quantitation)):
        if limit == np.inf:
            notes.append(
                f"The {kind} limit is infinite: readings are too uncertain at every {curve.name}. "
                "Average more of them, with replicates=, or add standards."
            )
        elif limit > high:
            notes.append(f"The {kind} limit is above the highest standard. Add higher ones.")
    if detection * _FAR_BELOW < low:
        notes.append(
            f"The detection limit is far below the lowest standard, {low:g}, so it is an "
            "extrapolation. Add blanks or standards near it."
        )
    return notes

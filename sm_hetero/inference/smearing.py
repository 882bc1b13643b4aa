"""The mean of a transformed response in its original units, by Duan's smearing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_hetero.design.response import ResponseTransform
from sm_hetero.design.table import Table
from sm_hetero.errors import EstimationError
from sm_hetero.estimation.residual_distribution import ResidualDistribution
from sm_hetero.inference.prediction import Band
from sm_hetero.linalg.qr import row_blocks


def smeared(
    band: Band, transform: ResponseTransform, errors: ResidualDistribution, table: Table
) -> Band:
    """Put every residual, at each row's own spread, on its prediction; go back, and average."""
    power, shares = transform.power, errors.shares
    centre = band.mean / transform.multiplier
    centre = np.maximum(centre, 0) if power > 0 else centre
    sd = np.sqrt(band.fitted_variance) / transform.multiplier
    if power < 0:
        lowest, highest = centre + sd * errors.values[[0, -1], None]
        if (at_pole := lowest * highest <= 0).any():
            raise EstimationError(
                f"The mean of {transform.original} does not exist in {table.name_rows(at_pole)}: "
                "the residuals carry its reciprocal to zero there. Predict without back_transform, "
                "or fit a log, whose mean exists."
            )
    mean, slope, stretch, variance = np.empty((4, len(centre)))
    for rows in row_blocks(len(centre), len(shares)):
        draws = centre[rows, None] + sd[rows, None] * errors.values
        with np.errstate(over="ignore", invalid="ignore"):
            values = draws ** (1 / power) if power else np.exp(draws)
            mean[rows] = values @ shares
            slopes = draws ** (1 / power - 1) / power if power else values
            slope[rows], stretch[rows] = slopes @ shares, slopes @ (shares * errors.values)
            variance[rows] = (values - mean[rows, None]) ** 2 @ shares
    if (endless := np.isinf(mean) | np.isinf(variance)).any():
        raise EstimationError(
            f"The mean of {transform.original} overflows in {table.name_rows(endless)}. Check the "
            "regressors there."
        )
    # The average over the residuals is an estimate too, whose linear part is in the fitted mean.
    beyond = np.maximum(variance - (slope * sd) ** 2, 0) / errors.count
    # Under unequal weights the residuals' mean is not quite zero, and what it adds is all error.
    beyond += (slope * sd * (shares @ errors.values)) ** 2
    # The row's sd is an estimate, from fewer rows if the covariance type allows for that.
    fewer = np.fmax(1 / band.df_observation - 1 / errors.count, 0)
    kurtosis = shares @ errors.values**4 / ((shares @ errors.values**2) ** 2 or 1)
    beyond += (stretch * sd) ** 2 * (kurtosis - 1) / 4 * fewer
    mean_variance = (slope / transform.multiplier) ** 2 * band.mean_variance + beyond
    return replace(
        band, mean=mean - transform.shift, mean_variance=mean_variance, error_variance=variance
    )

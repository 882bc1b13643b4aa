"""A standard deviation that is a constant plus a power of one covariate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.design.sample import Sample
from sm_hetero.errors import EstimationError, counted
from sm_hetero.linalg.qr import Array
from sm_hetero.variance.base import Search, Traits, Wording
from sm_hetero.variance.climb import fit_to_squares
from sm_hetero.variance.coordinates import AtLargestCovariate, Coordinates
from sm_hetero.variance.model import model_of
from sm_hetero.variance.overrides import unless_variance_changed
from sm_hetero.variance.power import PowerOfColumn


@checked
@dataclass(frozen=True, eq=False, repr=False)
class ConstantPower(PowerOfColumn):
    """
    Standard deviation a + b·abs(x)^δ: a constant part, and a part that grows with x.

    The parameters are ``constant`` (a), ``coefficient`` (b) and ``exponent`` (δ). Neither a nor b
    may be negative. The exponent is the standard deviation's, as in ``nlme::varConstPower``. The
    two-step estimate is the one under which the residuals are most likely.

    Parameters
    ----------
    x : str or array_like
        A column name, an expression, ``"_fitted"`` for the fitted mean, or the values. It may be
        zero, as it is for a blank.
    exponent : float, optional
        δ, if it is known. With 1, the standard deviation is a straight line in abs(x).

    Examples
    --------
    >>> import sm_hetero as smh
    >>> dose = [0, 0, 0, 1, 1, 1, 10, 10, 10, 100, 100, 100]
    >>> signal = [0.1, -0.1, 0, 1.2, 0.8, 1, 9, 11, 10.3, 90, 108, 101]
    >>> variance = smh.ConstantPower("dose", exponent=1)
    >>> res = smh.fgls("signal ~ dose", {"dose": dose, "signal": signal}, variance=variance)
    >>> res.fit("reml").variance_params.round(2).to_dict()
    {'constant': 0.09, 'coefficient': 0.08}
    """

    _wording = Wording(
        "standard deviation = constant + coefficient · |x|^exponent",
        "the likelihood of the residuals",
        "Where x is zero, the constant and the exponent must be positive.",
    )

    def fit(self, z: Array, resid: Array) -> Array:
        """Return the parameters under which the residuals are most likely."""
        squares, model = np.atleast_2d(resid**2), model_of(self).tried_on(z)
        start = self._guess(model.search(z).coordinates, squares, 1.0)
        params = fit_to_squares(model, z, squares, start).params
        return params if resid.ndim > 1 else params[0]

    def variance(self, params: Array, z: Array) -> Array:
        """Return each row's variance."""
        return (params[..., :1] + params[..., 1:2] * self._powers(params, z)) ** 2

    @unless_variance_changed
    def log_jacobian(self, params: Array, z: Array) -> Array:
        """Return the derivatives of each row's log variance."""
        powers, logs = self._powers(params, z), np.log(np.abs(z[..., 0]) + (z[..., 0] == 0))
        growing = params[..., 1:2] * powers
        columns = np.broadcast_arrays(1.0, powers, growing * logs)[: params.shape[-1]]
        slopes = np.stack(columns, axis=-2) * (2 / (params[..., :1] + growing))[..., None, :]
        return slopes.swapaxes(-1, -2)

    def _powers(self, params: Array, z: Array) -> Array:
        return np.abs(z[..., 0]) ** (params[..., 2:] if self.exponent is None else self.exponent)

    def _guess(self, coordinates: Coordinates, squares: Array, exponent: float) -> Array:
        """Give the constant half of a typical residual, and the power all of it at the top."""
        sd = np.sqrt(squares.mean(axis=-1))
        position = np.column_stack([sd / 2, sd, np.full(len(sd), exponent)])
        return coordinates.params(position[:, : 2 + (self.exponent is None)])

    def _starts_and_bounds(self, z: Array) -> Search:
        bounds = AtLargestCovariate.of(z[..., 0], self.exponent)
        guesses = (1.0, 4.0, 0.25) if self.exponent is None else (self.exponent,)
        return Search(bounds, starts=lambda e, _: (self._guess(bounds, e**2, g) for g in guesses))

    def _check_sample(self, sample: Sample, z: Array) -> None:
        sizes = np.abs(z)
        least, most = sizes.min(), sizes.max()
        levels = 1 + int(least < most) + int(((least < sizes) & (sizes < most)).any())  # up to 3
        count = len(self._traits().names)
        if levels < count:
            raise EstimationError(
                f"{self!r} has {count} parameters, but abs(x) takes only "
                f"{counted(levels, 'value')}. Give the exponent, or use Groups."
            )

    def _traits(self) -> Traits:
        names = ("constant", "coefficient", "exponent")[: 2 + (self.exponent is None)]
        return Traits(names, has_scale=True, takes_batches=True)

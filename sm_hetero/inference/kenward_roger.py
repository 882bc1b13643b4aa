"""
Kenward and Roger's (1997) covariance and degrees of freedom for a REML fit.

The formulas are those for a covariance linear in its parameters, which is exact for groups and does
not depend on how the variance is parameterized. They are written in the basis Q of the whitened
regressors, where the plain covariance is the identity and dV/dθ_a becomes B_a = Q' diag(J_a) Q,
with J_a a column of the Jacobian of the log variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.estimation.fit import Fit, VarianceFit
from sm_hetero.inference.blind_spots import about_coefficients
from sm_hetero.inference.covariance import Covariance, Doubt, in_batches
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import sandwich
from sm_hetero.variance.jacobian import reml_information

MAX_PARAMETERS = 2_000


@dataclass(frozen=True, eq=False)
class KenwardRoger:
    """The rule for one fit."""

    moments: Array  # the B_a
    theta_cov: Array
    variance: VarianceFit
    z_root: Array | None  # the basis of the Jacobian, in which those two are written
    scale: float  # the fit's, which is 1 unless the function lacks a scale of its own
    too_few = Doubt(
        "The other terms, such as blocks, leave too little to estimate one of the variances.",
        "has under one degree of freedom",
        "use OLS with cov_type='HC2-BM'",
    )

    def single(self, directions: Array) -> Array:
        """Return the df of each direction."""
        return self.of_observations(directions, np.zeros(len(directions)), None)

    def of_observations(self, directions: Array, error_variance: Array, z: Array | None) -> Array:
        """Return Satterthwaite's df for the variance of a fitted mean plus that of a new error."""
        error_variance = error_variance / self.scale

        def batch(rows: Array) -> Array:
            u = directions[rows]
            gradient = np.einsum("aim,mi->ma", self.moments @ u.T, u)
            if z is not None:
                gradient += self._log_variance_gradient(z[rows]) * error_variance[rows, None]
            total = (u * u).sum(axis=1) + error_variance[rows]
            with np.errstate(invalid="ignore", divide="ignore"):
                return 2 * total**2 / ((gradient @ self.theta_cov) * gradient).sum(axis=1)

        return in_batches(batch, np.arange(len(directions)), 2_000_000 // self.moments[:, 0].size)

    def _log_variance_gradient(self, z: Array) -> Array:
        return np.asarray(self.variance.jacobian(z).in_basis(self.z_root))

    def joint(self, basis: Array) -> tuple[float, float]:
        """Return what to multiply the Wald F of orthonormal directions by, and its df."""
        count = len(basis)
        projected = basis @ self.moments @ basis.T
        traces, flat = np.trace(projected, axis1=1, axis2=2), projected.reshape(len(projected), -1)
        a1, a2 = traces @ self.theta_cov @ traces, (flat * (self.theta_cov @ flat)).sum()
        if count == 1:
            return 1.0, 2 / a2
        b = (a1 + 6 * a2) / (2 * count)
        g = ((count + 1) * a1 - (count + 4) * a2) / ((count + 2) * a2)
        c1, c2, c3 = np.array([g, count - g, count + 2 - g]) / (3 * count + 2 * (1 - g))
        mean = 1 / (1 - a2 / count)
        variance = 2 / count * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
        df = 4 + (count + 2) / (count * variance / (2 * mean**2) - 1)
        if not (mean > 0 and df > 2):
            raise EstimationError(
                f"The variances are too uncertain for a Kenward-Roger test of {count} "
                "restrictions at once. Test fewer, or use cov_type='HC-FGLS'."
            )
        return df / (mean * (df - 2)), df


def kenward_roger(fit: Fit) -> Covariance:
    """Return the adjusted covariance of a REML fit."""
    variance = fit.variance
    if variance is None or variance.settings.method != "reml" or variance.count == 0:
        raise HeteroError(
            "cov_type='kenward-roger' is for variance parameters estimated by REML. Fit with "
            "fgls(...).fit(method='reml'), or use cov_type='HC-FGLS'."
        )
    if variance.count > MAX_PARAMETERS:
        raise HeteroError(
            f"cov_type='kenward-roger' takes up to {MAX_PARAMETERS:,} variance parameters; this "
            f"fit has {variance.count:,}. Use cov_type='HC-FGLS'."
        )
    x, root, jacobian = fit.projection.x, fit.solution.root, variance.jacobian(fit.z)
    information, moments = reml_information(fit.projection, jacobian)
    theta_cov = np.linalg.inv(information)
    spread = jacobian.in_basis(jacobian.basis).row_forms(theta_cov)
    direct, _ = sandwich(x, fit.system.weights, root, lambda rows, _: spread[rows])
    products = (moments.mT @ np.tensordot(theta_cov, moments, 1)).sum(axis=0)
    covariance = Covariance(
        name="kenward-roger",
        root=root,
        inner=fit.scale * (np.eye(len(direct)) + 2 * (direct - products)),
        description="Standard errors and degrees of freedom allow for the estimation of the "
        "weights (Kenward-Roger). They assume that the variance model is right.",
        use_t=True,
        df=fit.df_resid,
        rule=KenwardRoger(
            moments[:, : len(direct)].copy(), theta_cov, variance, jacobian.basis, fit.scale
        ),
    )
    return replace(covariance, warning=about_coefficients(fit, covariance))

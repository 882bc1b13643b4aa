"""
Kenward and Roger's (1997) covariance and degrees of freedom for a REML fit.

The formulas are those for a covariance linear in its parameters, which is exact for groups and does
not depend on how the variance is parameterized. They are written in the basis Q of the whitened
regressors, where the plain covariance is the identity and dV/dθ_a becomes B_a = Q' diag(J_a) Q,
with J_a a column of the Jacobian of the log variance. Under correlation, the block matrix A_a takes
the place of diag(J_a).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sm_hetero.correlation import reml
from sm_hetero.correlation.likelihood import inverse_of
from sm_hetero.errors import EstimationError, HeteroError, check_option
from sm_hetero.estimation.fit import Fit, VarianceFit
from sm_hetero.inference.blind_spots import about_coefficients
from sm_hetero.inference.covariance import Covariance, Doubt, in_batches
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.whitener import Weights
from sm_hetero.variance.jacobian import Jacobian, reml_information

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
                own = self._log_variance_gradient(z[rows])  # no correlation moves a variance
                gradient[:, : own.shape[1]] += own * error_variance[rows, None]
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
                "restrictions at once. Test fewer, or use a sandwich covariance."
            )
        return df / (mean * (df - 2)), df


def kenward_roger(fit: Fit, name: str, information: str = "expected") -> Covariance:
    """Return the adjusted covariance of a REML fit, under either information of its parameters."""
    check_option("information", information, ("expected", "observed"))
    variance = fit.variance
    is_estimated = variance is not None and (variance.count or variance.correlation)
    if not (variance and is_estimated and variance.settings.method == "reml"):
        raise HeteroError(
            "cov_type='kenward-roger' is for variance parameters estimated by REML. Fit with "
            f"fgls(...).fit(method='reml'), or use cov_type={_instead(fit)}."
        )
    if variance.count > MAX_PARAMETERS:
        raise HeteroError(
            f"cov_type='kenward-roger' takes up to {MAX_PARAMETERS:,} variance parameters; this "
            f"fit has {variance.count:,}. Use cov_type={_instead(fit)}."
        )
    terms = _of_correlated_rows if variance.correlation else _of_independent_rows
    moments, theta_cov, direct, z_root = terms(fit, variance, information == "observed")
    products = (moments.mT @ np.tensordot(theta_cov, moments, 1)).sum(axis=0)
    estimated, model = (
        ("correlation and variances", "their") if fit.correlation else ("weights", "the variance")
    )
    variant = ", observed information" if information == "observed" else ""
    covariance = Covariance(
        name=name,
        root=fit.solution.root,
        inner=fit.scale * (np.eye(len(direct)) + 2 * (direct - products)),
        description="Standard errors and degrees of freedom allow for the estimation of the "
        f"{estimated} (Kenward-Roger{variant}). They assume that {model} model is right.",
        use_t=True,
        df=fit.df_resid,
        rule=KenwardRoger(moments[:, : len(direct)].copy(), theta_cov, variance, z_root, fit.scale),
    )
    return replace(covariance, warning=about_coefficients(fit, covariance))


def _instead(fit: Fit) -> str:
    return "'CR2'" if fit.correlation else "'HC-FGLS'"


# The B_a, the parameters' covariance, Σ cov_ab Q'A_a A_b Q, and the basis of the Jacobian.
_Terms = tuple[Array, Array, Array, Array | None]


def _of_independent_rows(fit: Fit, variance: VarianceFit, observed: bool) -> _Terms:
    projection, jacobian = fit.projection, variance.jacobian(fit.z)
    information, moments = reml_information(projection, jacobian)
    theta_cov = np.linalg.inv(_observed(fit, variance, jacobian) if observed else information)
    spread = jacobian.in_basis(jacobian.basis).row_forms(theta_cov)
    direct, _ = projection.sandwich(lambda rows, _: spread[rows])
    return moments, theta_cov, direct, jacobian.basis


def _observed(fit: Fit, variance: VarianceFit, jacobian: Jacobian) -> Array:
    """Return the observed information of independent rows, by differences of the gradient."""
    basis, params, step = jacobian.basis, variance.params, 1e-4
    known = 1.0 if fit.sample.weights is None else fit.sample.weights

    def gradient(move: Array) -> Array:
        if basis is None:  # the parameters are groups' variances, and move in their logs
            moved, scale = params * np.exp(move), fit.scale
        else:
            own, of_scale = np.split(basis @ move, [len(params)])
            moved, scale = params + own, fit.scale * np.exp(of_scale.sum())
        there = Fit.at(fit.sample, Weights(known / variance.model.variances(moved, fit.z)))
        turned = replace(variance, params=moved).jacobian(fit.z).in_basis(basis)
        return turned.transpose_times(there.wresid**2 / scale + there.hat - 1) / 2

    falls = np.array([gradient(-move) - gradient(move) for move in step * np.eye(jacobian.rank)])
    return (falls + falls.T) / (4 * step)


def _of_correlated_rows(fit: Fit, variance: VarianceFit, observed: bool) -> _Terms:
    assert variance.correlation is not None
    likelihood, position = fit.joint_likelihood()
    of_ml = likelihood.free_information(position, variance.correlation.on_bound)
    theta_cov = inverse_of(
        likelihood.observed(position, of_ml)
        if observed
        else reml.expected_information(of_ml, fit.projection)
    )
    moments, direct = reml.products(of_ml, fit.projection, theta_cov)
    z_root = of_ml.jacobian.basis
    if z_root is not None:  # a known function's parameters do not move
        z_root = np.pad(z_root, [(len(variance.params) - likelihood.count, 0), (0, 0)])
    return moments, theta_cov, direct, z_root

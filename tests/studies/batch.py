"""
Many samples of a design fitted at once, by the engine that the bootstrap uses.

This is about a hundred times quicker than fitting each alone. ``check`` holds it to such a fit.
"""

from functools import cached_property
from types import SimpleNamespace

import numpy as np
from scipy import stats

from sm_hetero.estimation.error_variance import ROUNDS
from sm_hetero.estimation.methods import METHODS
from sm_hetero.estimation.problem import Problem
from sm_hetero.estimation.squared_residuals import fit_squares
from sm_hetero.inference.replicates import Refitter
from sm_hetero.inference.skew_bias import skew_bias_note


def any_fit(design, method):
    """Return a fit to start the batches from; its errors are as even as can be."""
    return design.fit(design.mean + design.sd * (-1) ** np.arange(len(design.sd)), method)._solved


class Batch:
    """The fits of some responses, a row for each; NaN for one that could not be fitted."""

    def __init__(self, start, y):
        self.start, self.refitter, errors = start, Refitter(start), y - start.fitted
        rows = self.refitter._rows.with_errors(errors)
        first = self.refitter._first_rows.with_errors(errors).solve()
        self.problem = Problem(start.sample, start.variance.model, rows, start.z, first)
        self.outcome = METHODS[start.variance.settings.method].run(self.problem, 200, 1e-8)
        self.fit = rows.solve(self.outcome.variance)
        self.white = self.fit.resid / np.sqrt(self.outcome.variance)
        self.scale = (self.white**2).sum(axis=1) / start.df_resid

    def covariance(self, name):
        """Return the covariances of the coefficients."""
        root, inverse = self.start.solution.root, self.fit.inverse
        if name == "nonrobust":
            return root @ (self.scale[:, None, None] * inverse) @ root.T
        return root @ inverse @ self.refitter._meat(self.fit) @ inverse @ root.T

    def conf_int(self, name):
        params = self.start.solution.params + self.fit.shift @ self.start.solution.root.T
        se = np.sqrt(np.einsum("sjj->sj", self.covariance(name)))
        return limits(params, se, self.start.df_resid)

    def prediction(self, name):
        """Return the limits for a new observation at each row."""
        x, df = self.start.sample.x, self.start.df_resid
        mean_variance = ((x @ self.covariance(name)) * x).sum(axis=-1)
        if name == "nonrobust":
            variance = self.scale[:, None] * self.outcome.variance
        else:
            variance, error_df = self.refitted
            share = variance / (variance + mean_variance)
            df = 1 / (share / error_df + (1 - share) / df)
        return limits(self.fit.fitted, np.sqrt(variance + mean_variance), df)

    @cached_property
    def refitted(self):
        problem, params = self.problem, self.outcome.estimate.params
        for _ in range(ROUNDS):
            weighted = problem.rows.solve(problem.variance(params))
            found = fit_squares(problem, weighted, params, 200, 1e-8)
            params = found.params
        return found.shape, found.counts / found.jacobian.leverages()

    def notes(self):
        """Tell for each response whether the summary would note a bias from skew."""
        skews, tails = stats.skew(self.white, 1), stats.kurtosis(self.white, 1, fisher=False)
        shapes = (SimpleNamespace(skew=a, kurtosis=b) for a, b in zip(skews, tails, strict=True))
        totals = (SimpleNamespace(residuals=own, nobs=self.white.shape[1]) for own in shapes)
        return np.array([bool(skew_bias_note(self.start, own)) for own in totals])

    def check(self, row, res, name):
        """Compare one response's intervals with those of its literal fit."""
        res = res.get_robustcov_results(name, use_t=True)
        literal = res.get_prediction().conf_int(obs=True)
        np.testing.assert_allclose(self.conf_int(name)[row].T, res.conf_int(), 1e-4, 1e-4)
        np.testing.assert_allclose(self.prediction(name)[row].T, literal, 1e-4, 1e-4)


def limits(centre, se, df):
    # Interpolating the quantile in 1/df is far quicker than computing it for every row.
    grid = np.linspace(0, max(np.nanmax(1 / np.asarray(df, float)), 1e-3), 1000)[1:]
    half = se * np.exp(np.interp(1 / df, grid, np.log(stats.t.isf(0.025, 1 / grid))))
    return np.stack([centre - half, centre + half], axis=1)

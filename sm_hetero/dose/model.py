"""Reading counts out of trials, and fitting their curve."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import optimize
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from sm_hetero.design.sample import Sample, from_formula
from sm_hetero.diagnostics.collinearity import spell_relations
from sm_hetero.dose.links import DISTRIBUTIONS, GLM_LINKS
from sm_hetero.dose.results import DoseResponseResults
from sm_hetero.errors import DataError, EstimationError, HeteroError, check_option, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import solve


def _trials(sample: Sample) -> Array:
    assert sample.trials is not None
    return sample.trials


def _checked(sample: Sample) -> Sample:
    """Refuse what cannot be counts out of trials, and drop the rows with no trial."""
    counts, trials, rows = sample.y, _trials(sample), sample.table.name_rows
    for name, values in ((sample.response, counts), ("trials", trials)):
        if (bad := (values < 0) | (np.abs(values - np.round(values)) > 1e-6)).any():
            raise DataError(
                f"{name} must be a count, a whole number of 0 or more, but is {values[bad][0]:g} "
                f"in {rows(bad)}. Turn a proportion into a count by multiplying it by the trials."
            )
    if (bad := counts > trials).any():
        raise DataError(
            f"The count {sample.response} is above the trials in {rows(bad)}. Check the data, "
            "and that trials= names the total."
        )
    return sample if trials.all() else sample.take(np.flatnonzero(trials), "zero trials")


def _is_separated(q: Array, shares: Array) -> bool:
    """Tell whether some direction raises the likelihood of every row without end."""
    extreme = (shares == 0) | (shares == 1)
    if not extreme.any():
        return False
    signed, between = q[extreme] * (2 * shares[extreme, None] - 1), q[~extreme]
    best = optimize.linprog(
        -signed.sum(axis=0),
        A_ub=-signed,
        b_ub=np.zeros(len(signed)),
        A_eq=between if len(between) else None,
        b_eq=np.zeros(len(between)) if len(between) else None,
        bounds=(-1, 1),
    )
    return bool(best.success and best.fun < -1e-6)


class DoseResponse:
    """What :func:`dose_response` returns: a model, to be fitted."""

    def __init__(self, sample: Sample, link: str) -> None:
        self._sample, self._link = sample, link

    def __repr__(self) -> str:
        return f"<{self._link} dose-response model of {self._sample.formula!r}; call .fit()>"

    def summary(self) -> None:
        """Refuse: a summary belongs to the results that ``fit()`` returns."""
        raise HeteroError("This is a model that has not been fitted. Call .fit() first.")

    def fit(self, method: str = "wls") -> DoseResponseResults:
        """
        Fit the curve.

        Parameters
        ----------
        method : {"wls", "ml"}
            ``"wls"`` regresses the transformed proportions, with binomial weights and the scale
            fixed at 1; a proportion of 0 becomes 1/(2n), and one of 1 becomes 1 − 1/(2n).
            ``"ml"`` is maximum likelihood, through statsmodels' GLM.

        Returns
        -------
        DoseResponseResults
        """
        check_option("method", method, ("wls", "ml"))
        sample, trials = self._sample, _trials(self._sample)
        plain = Fit.at(sample, None)
        if plain.solution.null.size:
            relations = "; ".join(spell_relations(plain))
            raise DataError(f"There are too few distinct doses for these terms: {relations}.")
        q, shares, notes = plain.basis(), sample.y / trials, []
        if _is_separated(q, shares):
            problem = (
                f"The data show complete separation: the regressors divide the rows where "
                f"{sample.response} is 0% from those where it is 100%, with no overlap, so they "
                "do not determine the curve. Add doses with a partial response."
            )
            if method == "ml":
                raise EstimationError(problem)
            notes.append(f"{problem} This fit rests on the correction for 0% and 100% rows.")
            warn(notes[-1])
        if method == "ml":
            params, cov = self._maximize(q, trials)
            root = plain.solution.root
            params, cov = root @ params, root @ cov @ root.T
        else:
            params, cov = self._regress(shares, trials, notes)
        return DoseResponseResults(sample, trials, self._link, method, params, cov, tuple(notes))

    def _regress(self, shares: Array, trials: Array, notes: list[str]) -> tuple[Array, Array]:
        distribution, sample = DISTRIBUTIONS[self._link], self._sample
        corrected = np.clip(shares, 0.5 / trials, 1 - 0.5 / trials)
        if (trials == 1).all():
            raise DataError("With one trial a row there are no proportions. Use method='ml'.")
        if (moved := corrected != shares).any():
            notes.append(
                f"A proportion of 0% or 100% was moved half a trial inwards in "
                f"{sample.table.name_rows(moved)}; method='ml' needs no such correction."
            )
            warn(notes[-1])
        scores = distribution.ppf(corrected)
        weights = trials * distribution.pdf(scores) ** 2 / (corrected * (1 - corrected))
        solution = solve(sample.x, scores, weights)
        return solution.params, solution.normalized_cov

    def _maximize(self, q: Array, trials: Array) -> tuple[Array, Array]:
        """Fit on the orthonormal basis, so that the units of the dose do not matter."""
        counts, family = self._sample.y, Binomial(GLM_LINKS[self._link]())
        with warnings.catch_warnings():
            # Separation is ruled out already; statsmodels also suspects it of any exact fit.
            warnings.simplefilter("ignore", PerfectSeparationWarning)
            warnings.simplefilter("ignore", RuntimeWarning)
            model = GLM(np.column_stack([counts, trials - counts]), q, family)
            results = model.fit(tol=1e-10, tol_criterion="params", maxiter=200)
        if not results.converged:
            raise EstimationError("Maximum likelihood did not converge. Use fewer terms.")
        return results.params, results.cov_params()


def dose_response(
    formula: str,
    data: Any = None,
    *,
    trials: Any,
    link: str = "logit",
    subset: Any = None,
    missing: str = "drop",
) -> DoseResponse:
    """
    Set up a curve for counts out of trials.

    Parameters
    ----------
    formula : str
        The count against the dose, as in ``"killed ~ np.log10(dose)"``, with any other terms.
    data, subset, missing
        As for :func:`ols`.
    trials : str, int or array_like
        The number of trials in each row.
    link : {"logit", "probit"}
        The transformation of the probability that is linear in the regressors.

    Returns
    -------
    DoseResponse

    Examples
    --------
    >>> import sm_hetero as smh
    >>> made_up = {"dose": [1, 2, 4, 8], "killed": [2, 7, 13, 18]}
    >>> res = smh.dose_response("killed ~ np.log2(dose)", made_up, trials=20).fit("ml")
    >>> print(res.effective_dose().loc[0.5, "estimate"].round(3))
    2.828
    """
    check_option("link", link, DISTRIBUTIONS)
    if trials is None:
        raise HeteroError("trials must name the column of trials, or give their number.")
    try:
        sample = from_formula(formula, data, trials=trials, subset=subset, missing=missing)
    except DataError as error:
        if "the log of zero" not in str(error):
            raise
        hint = "A control row with a zero dose has no place on a log scale; subset= can drop it."
        raise DataError(f"{error} {hint}") from error
    return DoseResponse(_checked(sample), link)

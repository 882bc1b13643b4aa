"""A dose-response model, and the choice of how to fit it."""

from __future__ import annotations

from numbers import Real
from typing import Any, Literal, NoReturn

import numpy as np

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.collinearity import spell_relations
from sm_hetero.dose.assay import Assay
from sm_hetero.dose.likelihood import CurveEstimates, is_separated, maximize, regress_proportions
from sm_hetero.dose.links import LINKS
from sm_hetero.dose.results import DoseResponseResults
from sm_hetero.errors import DataError, EstimationError, HeteroError, check_option, named, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.whitener import Weights

# With fewer trials than this in the median row, least squares flattens the curve badly. It does
# so up to twice as many if some rows are at 0% or 100%.
FEW_TRIALS = 10


@checked
class DoseResponse:
    """What :func:`dose_response` returns: a model, to be fitted."""

    def __init__(self, assay: Assay, link: str, control: float | str | None = None) -> None:
        self._assay, self._link, self._control = assay, link, control

    def __repr__(self) -> str:
        formula = self._assay.dosed.formula
        return f"<{self._link} dose-response model of {formula!r}; call .fit()>"

    def summary(self) -> NoReturn:
        """
        Refuse: a summary belongs to the results that ``fit()`` returns.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4, 8], "killed": [2, 7, 13, 18]}
        >>> page = smh.dose_response("killed ~ dose", made_up, trials=20).fit().summary()
        """
        raise HeteroError("This is a model that has not been fitted. Call .fit() first.")

    def fit(self, method: str = "wls", scale: str | None = None) -> DoseResponseResults:
        """
        Fit the curve.

        Parameters
        ----------
        method : {"wls", "ml"}
            ``"wls"`` regresses the transformed proportions, with binomial weights; a proportion
            of 0 becomes 1/(2n), and one of 1 becomes 1 − 1/(2n). It is biased when a row has few
            trials, and then warns. ``"ml"`` is maximum likelihood.
        scale : {None, "pearson"}
            By default the counts are taken to be binomial, and intervals use the normal
            distribution. ``"pearson"`` multiplies every variance by the heterogeneity factor,
            Pearson's chi-squared over its degrees of freedom, and intervals use t.

        Returns
        -------
        DoseResponseResults

        Examples
        --------
        >>> import sm_hetero as smh
        >>> made_up = {"dose": [1, 2, 4, 8, 16], "killed": [2, 19, 15, 36, 35]}
        >>> model = smh.dose_response("killed ~ np.log2(dose)", made_up, trials=40)
        >>> round(model.fit("ml", scale="pearson").scale, 2)
        5.78
        """
        check_option("method", method, ("wls", "ml"))
        if scale is not None:
            check_option("scale", scale, ("pearson",))
        plain = Fit.at(self._assay.dosed, Weights())
        if plain.solution.null.size:
            relations = "; ".join(spell_relations(plain))
            raise DataError(f"There are too few distinct doses for these terms: {relations}.")
        estimates, notes = (self._maximize(), []) if method == "ml" else self._regress()
        results = DoseResponseResults(
            self._assay, self._link, method, self._control, estimates, tuple(notes)
        )
        results = results if scale is None else results._with_heterogeneity()
        if notes:
            warn(" ".join(notes))
        return results

    @property
    def _known_rate(self) -> float | None:
        """The natural response rate, or None if it is to be estimated."""
        return None if isinstance(self._control, str) else self._control or 0.0

    def _separation(self) -> str:
        """Describe the separation in the data; the text is empty if there is none."""
        rate = self._known_rate or 0.0
        if not is_separated(self._assay, rate):
            return ""
        lowest = "at or below the natural rate" if rate else "0%"
        return (
            f"The data show complete separation: the regressors divide the rows where "
            f"{self._assay.dosed.response} is {lowest} from those where it is 100%, with no "
            "overlap, so they do not determine the curve. Add doses with a partial response."
        )

    def _maximize(self) -> CurveEstimates:
        if problem := self._separation():
            raise EstimationError(problem)
        return maximize(self._assay, self._link, self._known_rate)

    def _regress(self) -> tuple[CurveEstimates, list[str]]:
        dosed, rate, notes = self._assay.dosed, self._known_rate, []
        trials = self._assay.trials[~self._assay.is_control]
        if rate is None:
            raise HeteroError(
                "control='estimate' needs maximum likelihood. Call .fit('ml'), or give the "
                "natural rate as a number."
            )
        if (trials == 1).all():
            raise DataError("With one trial a row there are no proportions. Use method='ml'.")
        estimates, moved = regress_proportions(self._assay, self._link, rate)
        if problem := self._separation():
            notes.append(f"{problem} This fit rests on the correction for 0% and 100% rows.")
        if (typical := np.median(trials)) < (2 * FEW_TRIALS if moved.any() else FEW_TRIALS):
            notes.append(
                f"With few trials a row (the median is {typical:g}), method='wls' makes the curve "
                "too flat, and an LD90 too high. Use method='ml'."
            )
        if moved.any():
            corrected = ", once corrected for the natural rate," if rate else ""
            notes.append(
                f"A proportion of 0% or 100%{corrected} was moved half a trial inwards in "
                f"{dosed.table.name_rows(moved)}; method='ml' needs no such correction."
            )
        return estimates, notes


def _check_control_rows(assay: Assay, control: float | str | None) -> None:
    """Refuse control rows that the model could not have produced."""
    controls, response = assay.is_control, assay.dosed.response
    if control == 0 and (bad := controls & (assay.counts > 0)).any():
        raise DataError(
            f"control=0 says that nothing responds without a dose, but {response} is above 0 in "
            f"the control {named('row', assay.index[bad])}. Use control='estimate'."
        )
    if not controls.any():
        return
    natural, treated = (
        assay.counts[rows].sum() / assay.trials[rows].sum() for rows in (controls, ~controls)
    )
    if natural > max(treated, 0.5):
        raise DataError(
            f"control= is for a response that rises with the dose, but {response} is "
            f"{natural:.0%} at a zero dose and {treated:.0%} elsewhere. Count the other outcome: "
            "the dead, say, in place of the survivors."
        )


@checked
def dose_response(
    formula: str,
    data: Any = None,
    *,
    trials: Any,
    link: str = "logit",
    subset: Any = None,
    missing: str = "drop",
    control: float | Literal["estimate"] | None = None,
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
    control : float or "estimate", optional
        The natural response rate c, such as the mortality of untreated animals: a known
        proportion, or ``"estimate"`` to fit it with the curve by maximum likelihood. The
        probability is then c + (1 − c) times the curve. Rows with a zero dose are used, even
        under a log.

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
    check_option("link", link, LINKS)
    if isinstance(control, Real) and not 0 <= float(control) < 1:
        raise HeteroError(
            "control must be 'estimate', or a known natural response rate of at least 0 and "
            f"under 1 (0.05 for 5%); got {control!r}."
        )
    if trials is None:
        raise HeteroError("trials must name the column of trials, or give their number.")
    assay = Assay.read(formula, data, trials, subset, missing, keep_controls=control is not None)
    _check_control_rows(assay, control)
    return DoseResponse(assay, link, float(control) if isinstance(control, Real) else control)

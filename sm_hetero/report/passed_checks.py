"""The report's lines on the checks that found nothing, and how near each came."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sm_hetero.diagnostics.spread import breusch_pagan, glejser
from sm_hetero.display import p_statement
from sm_hetero.errors import EstimationError, counted
from sm_hetero.report import rows as unusual_rows
from sm_hetero.report.calls import Calls, Finding
from sm_hetero.report.dependence import Correlation
from sm_hetero.report.findings import name_rows
from sm_hetero.report.plan import Plan
from sm_hetero.report.shape_and_collinearity import (
    FEWEST_FOR_SHAPE,
    Shape,
    main_effect_factors,
    reset_pvalue,
)
from sm_hetero.report.spread import GROUPS
from sm_hetero.report.subject import Subject

NEAR = 0.05  # a p-value under this, before any adjustment, is worth a mention


@dataclass(frozen=True)
class PassedChecks:
    """Writes a line for each check."""

    subject: Subject
    plan: Plan
    shape: Shape
    calls: Calls  # with the findings' remedies

    def lines(self, findings: list[Finding]) -> list[str]:
        """Return the lines of the checks that have no finding."""
        checks: dict[str, tuple[str, Callable[[], str]]] = {
            "dependence": ("Dependence between rows", self._dependence),
            "curvature": ("Form of the mean", self._mean),
            "spread": ("Unequal spread", self._spread),
            "rows": ("Unusual rows", self._rows),
            "shape": ("Normal errors", self._shape),
            "collinearity": ("Collinearity", self._collinearity),
        }
        found = {finding.kind for finding in findings}
        return [f"{name}: {write()}" for kind, (name, write) in checks.items() if kind not in found]

    def _dependence(self) -> str:
        dependence, clusters = self.plan.after.dependence, self.subject.trial.clusters
        parts = {"neighbouring residuals": dependence.in_order}
        if clusters is not None:
            parts[f"residuals in one group of {clusters.name}"] = dependence.shared
            parts[f"neighbours within {clusters.name}"] = dependence.in_clusters
        who, nearest = min(parts.items(), key=lambda part: part[1].pvalue)
        if nearest == Correlation():
            return "there are too few rows to judge it."
        text = f"{who} have a correlation of {nearest.value:.2f}"
        if self.subject.calls.allows_for_dependence:
            return f"{text}; cov_type={self.subject.calls.cov_type!r} allows for dependence."
        if nearest.sorted_by_response and nearest.pvalue >= NEAR:
            return (
                f"{text}, but the rows are sorted by the response, which can explain that. If they "
                "have another order, test it with serial_correlation(order_by=...)."
            )
        text = f"{text} ({p_statement(nearest.pvalue)})"
        return f"weak signs, short of a finding: {text}." if nearest.pvalue < NEAR else f"{text}."

    def _mean(self) -> str:
        remedies, response = self.plan.remedies, self.subject.trial.sample.response
        if not remedies.rounds or not remedies.rounds[0]:
            return "there is no log, curve or product to try, or too few rows to try one."
        best = min(remedies.rounds[0], key=lambda candidate: candidate.pvalue)
        reset = reset_pvalue(remedies.end)
        reset_text = "" if np.isnan(reset) else f" RESET gives {p_statement(reset)}."
        if best.pvalue >= NEAR:
            return f"no log, curve or product of two regressors clearly helps.{reset_text}"
        why = (
            "which chance or dependence could explain"
            if best.is_large
            else "which does not repay the change"
        )
        return (
            f"weak signs, short of a finding: {best.change.in_words(response)} would lower the AIC "
            f"by {best.gain:.1f} ({p_statement(best.pvalue)} if tried alone), {why}.{reset_text}"
        )

    def _spread(self) -> str:
        weighting = self.plan.remedies.weighting
        trial, pvalues = weighting.tests.trial, {}
        for subject, test in weighting.tests.tests.items():
            against = trial.groups.name if trial.groups and subject == GROUPS else subject
            pvalues[f"{test.name.partition(' (')[0]} on {against}"] = test.pvalue
        if not pvalues:
            return "there is nothing to test it against. Name groups with diagnose(groups=...)."
        # These two need normal or symmetric errors, so they can hint but not decide.
        with suppress(EstimationError):
            original = breusch_pagan(trial.view, variant="original")
            pvalues["Breusch-Pagan test for normal errors"] = original.pvalue
            pvalues["Glejser test"] = glejser(trial.view).pvalue
        name = min(pvalues, key=pvalues.__getitem__)
        text = f"the least of {len(pvalues)} tests has {p_statement(pvalues[name])} ({name})"
        cov_type = self.calls.cov_type
        if pvalues[name] >= NEAR:
            return f"{text}."
        if weighting.is_clear:
            return (
                f"{text}. No variance function that was tried is clearly better, and "
                f"cov_type={cov_type!r} does not rest on one."
            )
        if weighting.tests.pvalue() < weighting.pvalue:
            return f"{text}, but such tests overstate the evidence when rows depend on one another."
        robust = "HC-FGLS" if trial.function is not None else "HC3"
        advice = (
            f" cov_type={robust!r} would be a cheap safeguard." if cov_type == "nonrobust" else ""
        )
        return f"weak signs, short of the threshold: {text}.{advice}"

    def _rows(self) -> str:
        view, named = self.plan.after.trial.view, self.plan.before.trial.view
        if view.fit.df_resid < 3:
            return "there are too few rows to judge one by the others."
        far, moving = (unusual_rows.largest(v, 1) for v in (view.standardized**2, view.cooks_d))
        pvalue, distance = unusual_rows.bonferroni(view, far)[0], view.cooks_d[moving[0]]
        text = (
            f"the largest studentized residual is {view.studentized[far[0]]:.2f} "
            f"({name_rows(named, far, False)}, Bonferroni {p_statement(pvalue)}), and the largest "
            f"Cook's distance {distance:.2f} ({name_rows(named, moving, False)})."
        )
        if self.subject.trial.is_trimmed:
            return f"{text} Since rows were dropped already, only a gross error would be reported."
        if len(self.plan.after.unusual.rows):
            return f"{text} They belong to the shape of the errors."
        return f"weak signs, short of a finding: {text}" if pvalue < 0.1 or distance > 0.5 else text

    def _shape(self) -> str:
        shape = self.shape
        if np.isnan(shape.pvalue):
            return (
                f"not judged, since that takes {counted(FEWEST_FOR_SHAPE, 'residual')} and a "
                "response of more than two values."
            )
        p = p_statement(shape.pvalue)
        text = f"skew {shape.skew:.2f} and kurtosis {shape.kurtosis:.2f} ({p})."
        return (
            f"weak signs against them, short of a finding: {text}" if shape.pvalue < NEAR else text
        )

    def _collinearity(self) -> str:
        factors = main_effect_factors(self.subject.trial.fit)
        if len(factors) < 2:
            return "it cannot arise with one regressor."
        term = max(factors, key=factors.__getitem__)
        return f"the largest VIF among the main effects is {factors[term]:.1f} ({term})."

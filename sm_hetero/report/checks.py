"""
The checks behind a report, each of which may give a finding.

Each has its own share of a false-alarm budget of about 10%, and allows for the number of rows or
tests that it looks at. So a model with nothing wrong usually gives no finding at all.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from sm_hetero.design.grouping import Grouping
from sm_hetero.diagnostics.collinearity import inflation_factors, spell_relations
from sm_hetero.diagnostics.curvature import next_powers
from sm_hetero.diagnostics.group_tests import group_variance_test
from sm_hetero.diagnostics.influence import flag_rows, outlier_pvalues, usual_cooks_cutoff
from sm_hetero.diagnostics.spread import breusch_pagan
from sm_hetero.diagnostics.view import View
from sm_hetero.display import number, p_statement
from sm_hetero.errors import EstimationError, HeteroError, listing
from sm_hetero.estimation.estimate import fit_sample
from sm_hetero.inference.hypothesis_test import HypothesisTest, describe_statistic
from sm_hetero.linalg.qr import Array
from sm_hetero.report.calls import Calls

SPREAD_LEVEL, OUTLIER_LEVEL, CURVATURE_LEVEL, SHAPE_LEVEL = 0.05, 0.02, 0.015, 0.01
SEVERE_VIF = 10
MAX_ROWS = 5


@dataclass(frozen=True)
class Finding:
    """
    One thing that stands out.

    Attributes
    ----------
    kind : str
        ``"rows"``, ``"leverage"``, ``"spread"``, ``"curvature"``, ``"shape"`` or
        ``"collinearity"``.
    title, evidence : str
        What was found, in plain words, and the figures behind it.
    call : str
        What to try next, as code.
    """

    kind: str
    title: str
    evidence: str
    call: str


class Checks:
    """Runs the checks on one fit."""

    def __init__(
        self, view: View, calls: Calls, groups: Grouping | None, spec: Any, cov_type: str
    ) -> None:
        self.view, self.calls, self._groups = view, calls, groups
        self._spec, self._cov_type = spec, cov_type
        self._flags = flag_rows(view)
        self._adjusted = np.minimum(outlier_pvalues(view) * len(view.fit.sample), 1)
        # In a small sample, some row often passes the median of F by chance.
        suspect = self._flags["influential"] & (self._adjusted < 0.2)
        self._flags["influential"] = suspect | (view.cooks_d > max(usual_cooks_cutoff(view), 1))
        striking = np.flatnonzero(self._flags["influential"] | (self._adjusted < OUTLIER_LEVEL))
        self._striking = striking[np.argsort(-view.cooks_d[striking], kind="stable")]

    def findings(self) -> list[Finding]:
        """Return what stands out, the most pressing first."""
        spread, curvature = [*self._spread()], [*self._curvature()]
        shape = [] if spread or curvature else [*self._shape()]
        # Beside any of these, rows that are merely large are a symptom.
        rows = [*self._rows(influential_only=bool(spread or curvature or shape))]
        leverage = [*self._leverage(among_others=bool(rows))]
        return [*rows, *leverage, *curvature, *spread, *shape, *self._collinearity()]

    def _names(self, rows: Array) -> str:
        names = self.view.row_names(rows[: MAX_ROWS + 1])
        plain = self.view.label_column is None and self.view.table.index.dtype.kind in "iu"
        text = listing(names + [""] * (len(rows) - len(names)), MAX_ROWS, quote=False)
        return f"Row{'s' * (len(rows) > 1)} {text}" if plain else text

    def _rows(self, influential_only: bool) -> Iterator[Finding]:
        view, rows, influential = self.view, self._striking, self._flags["influential"]
        rows = rows[influential[rows]] if influential_only else rows
        if not len(rows):
            return
        one = len(rows) == 1
        what = ("an outlier" if one else "outliers") if self._flags["outlier"][rows].all() else ""
        what = ", and ".join(filter(None, [what, "influential" * bool(influential[rows].all())]))
        details = [
            f"{self._names(np.array([row]))}: standardized residual {view.standardized[row]:.2f} "
            f"(Bonferroni {p_statement(self._adjusted[row])}), leverage {view.fit.hat[row]:.2f}, "
            f"Cook's distance {view.cooks_d[row]:.2f}."
            for row in rows[:MAX_ROWS]
        ]
        advice = (
            f"A distance over {usual_cooks_cutoff(view):.2f} is influential. Check the data, and "
            f"compare the fit without {'it' if one else 'them'}."
        )
        title = f"{self._names(rows)} {'is' if one else 'are'} {what or 'unusual'}."
        few = len(rows) <= MAX_ROWS
        call = self.calls.model(without=rows) if few else self.calls.function("influence_table")
        yield Finding("rows", title, " ".join([*details, advice]), call)

    def _leverage(self, among_others: bool) -> Iterator[Finding]:
        """Most clean samples have a row of high leverage, so alone it counts only if it is 1."""
        view = self.view
        exact = np.isnan(view.freedom)
        harmless = self._flags["high_leverage"] & ~self._flags["outlier"]
        rows = np.flatnonzero(exact if exact.any() else harmless)
        rows = np.setdiff1d(rows, self._striking)
        if not len(rows) or not (exact.any() or (among_others and len(rows) <= MAX_ROWS)):
            return
        rows, verb = rows[np.argsort(-view.fit.hat[rows])], "has" if len(rows) == 1 else "have"
        if exact.any():
            title = f"{self._names(rows)} {verb} leverage 1."
            evidence = "Such a row alone decides a coefficient, so nothing can check it."
        else:
            title = f"{self._names(rows)} {verb} high leverage, but little influence."
            cooks = view.cooks_d[rows].max()
            evidence = (
                f"Leverage {listing(view.fit.hat[rows].round(2).tolist())}, against a mean of "
                f"{view.fit.hat.mean():.2f}; Cook's distance {number(cooks, 2)} at most. The "
                "regressors are unusual, but the response agrees with the other rows."
            )
        yield Finding("leverage", title, evidence, self.calls.function("influence_table"))

    def _spread_tests(self, view: View, groups: Grouping | None) -> dict[str, HypothesisTest]:
        runs = {
            "the regressors": lambda: breusch_pagan(view),
            "the fitted values": lambda: breusch_pagan(view, "_fitted"),
            "groups": lambda: group_variance_test(view, groups),
        }
        tests: dict[str, HypothesisTest] = {}
        slopes = view.fit.solution.rank - view.fit.sample.has_constant
        for subject, applies in zip(
            runs, (slopes > 1, slopes > 0, groups is not None), strict=True
        ):
            try:
                tests |= {subject: runs[subject]()} if applies else {}
            except EstimationError:
                continue
        return tests

    def _spread(self) -> Iterator[Finding]:
        view, groups = self.view, self._groups
        tests = self._spread_tests(view, groups)
        if not tests or min(t.pvalue for t in tests.values()) * len(tests) >= SPREAD_LEVEL:
            return
        names = {subject: subject for subject in tests} | {"groups": groups.name if groups else ""}
        evidence = [
            f"{test.name.partition(' test')[0]} on {names[subject]}: "
            f"{describe_statistic(test.statistic, test.df, test.pvalue)}."
            for subject, test in tests.items()
        ]
        if groups is not None and "groups" in tests:
            sd = np.sqrt(groups.total(view.fit.wresid**2) / groups.sizes)
            low, high = groups.labels[[sd.argmin(), sd.argmax()]]
            evidence.append(
                f"The residual sd runs from {number(sd.min(), 3)} in {groups.name} {low} to "
                f"{number(sd.max(), 3)} in {groups.name} {high}."
            )
        descriptive = any(test.note for test in tests.values())
        rest = self._without(self._striking)
        if rest is not None:
            kept = np.delete(np.arange(len(view.fit.sample)), self._striking)
            tests = self._spread_tests(rest, groups.take(kept) if groups else None) or tests
        subject = min(tests, key=lambda name: tests[name].pvalue)
        if tests[subject].pvalue >= SPREAD_LEVEL:
            return  # those few rows were all there was to it
        if rest is not None:
            evidence.append(
                f"Without {self._names(self._striking)}, the strongest sign is on "
                f"{names.get(subject, subject)} ({p_statement(tests[subject].pvalue)})."
            )
        if descriptive:
            evidence.append(
                "The weights were estimated here, so the p-values are only descriptive."
            )
        title = "The spread is unequal" + (
            "." if view.fit.weights is None else ", even when weighted."
        )
        without = self._striking[self._flags["influential"][self._striking]]
        call = self._mend_spread(subject, tests, without if rest and len(without) else None)
        yield Finding("spread", title, " ".join(evidence), call)

    def _without(self, rows: Array) -> View | None:
        """Refit without a few rows, which alone can look like unequal spread."""
        fit = self.view.fit
        if not 0 < len(rows) <= MAX_ROWS:
            return None
        sample = replace(fit.sample, weights=fit.weights, covariates=None)
        try:
            rest = fit_sample(sample.take(np.delete(np.arange(len(sample)), rows)))
        except HeteroError:
            return None
        return None if rest.solution.is_exact else View(rest)

    def _mend_spread(
        self, subject: str, tests: dict[str, HypothesisTest], without: Array | None
    ) -> str:
        calls, groups, options = self.calls, self._groups, "cov_type='HC-FGLS'"
        # Groups that the user asked about come first, if they differ and are not weighted yet.
        differ = "groups" in tests and (subject == "groups" or tests["groups"].pvalue < 0.05)
        if differ and groups is not None and groups.sizes.min() > 2 and self._spec is not None:
            own, code = self.view.own_groups, calls.groups(self._spec, groups)
            if code and not (own and np.array_equal(own.codes, groups.codes)):
                return calls.model(variance=f"groups={code}", without=without, options=options)
        if self.view.fit.variance is not None:
            robust = self._cov_type != "nonrobust"
            return calls.function("plot_residuals") if robust else calls.model(options=options)
        covariate = "'_fitted'" if subject == "the fitted values" else ""
        kind = "Power" if covariate and self.view.fit.fitted.min() > 0 else "LogLinear"
        variance = f"variance={calls.package}.{kind}({covariate})"
        return calls.model(variance=variance, without=without, options=options)

    def _curvature(self) -> Iterator[Finding]:
        df = self.view.fit.df_resid - 1
        ratios = next_powers(self.view) if df >= 3 else {}
        if not ratios:
            return
        (name, power), ratio = max(ratios.items(), key=lambda item: abs(item[1]))
        pvalue = min(2 * stats.t.sf(abs(ratio), df) * len(ratios), 1)
        if pvalue >= CURVATURE_LEVEL:
            return
        formula = self.calls.with_term(
            f"I({name if name.isidentifier() else f'({name})'} ** {power})"
        )
        plot = self.calls.function("plot_residuals", repr(name))
        yield Finding(
            "curvature",
            f"The response curves in {name} more than the model allows.",
            f"Its {'square' if power == 2 else 'cube'} would enter with t = {ratio:.2f} "
            f"(Bonferroni {p_statement(pvalue)}). Mend the form of the mean before the variance.",
            self.calls.model(formula=formula) if formula else plot,
        )

    def _shape(self) -> Iterator[Finding]:
        """Judge the shape without a few striking rows, which have a finding of their own."""
        resid = self.view.standardized
        resid = np.delete(resid, self._striking) if len(self._striking) <= MAX_ROWS else resid
        resid = resid[~np.isnan(resid)]
        if len(resid) < 20:
            return
        skew, kurtosis = stats.skew(resid), stats.kurtosis(resid, fisher=False)
        # In a large sample a departure can be certain and still too slight to matter.
        if abs(skew) < 0.5 and kurtosis < 4:
            return
        if (pvalue := stats.normaltest(resid).pvalue) < SHAPE_LEVEL:
            sample = self.view.fit.sample
            positive = abs(skew) >= 0.5 and sample.y.min() > 0 and sample.has_constant
            yield Finding(
                "shape",
                f"The residuals {'are skewed' if abs(skew) >= 0.5 else 'have heavy tails'}.",
                f"Skew {skew:.2f} and kurtosis {kurtosis:.2f}, against 0 and 3 for normal errors "
                f"(omnibus {p_statement(pvalue)}). Prediction intervals rest on normal errors.",
                self.calls.function("boxcox" if positive else "plot_qq"),
            )

    def _collinearity(self) -> Iterator[Finding]:
        fit = self.view.fit
        if fit.solution.null.size:
            evidence = f"{'; '.join(spell_relations(fit)[:MAX_ROWS])}. Drop one of these terms."
            call = self.calls.function("condition_table")
            yield Finding("collinearity", "The regressors are exactly collinear.", evidence, call)
            return
        factors = {term: vif ** (1 / df) for term, (df, vif) in inflation_factors(fit)[0].items()}
        severe = sorted((t for t in factors if factors[t] > SEVERE_VIF), key=lambda t: -factors[t])
        if severe:
            figures = listing([f"{factors[term]:.1f} for {term}" for term in severe], quote=False)
            built = any(":" in term or "**" in term for term in severe)
            advice = " Centring before taking powers and products may cure it." * built
            yield Finding(
                "collinearity",
                "Some regressors nearly repeat others.",
                f"The VIF is {figures}; over {SEVERE_VIF} is severe. Their separate effects are "
                f"imprecise, though prediction is not harmed.{advice}",
                self.calls.function("vif_table"),
            )

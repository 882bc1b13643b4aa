"""The whole check of a fit, as one report."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.grouping import Grouping
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.diagnostics.battery import het_tests
from sm_hetero.diagnostics.collinearity import inflation_factors
from sm_hetero.diagnostics.influence import flag_rows
from sm_hetero.diagnostics.plot_data import labelled_rows
from sm_hetero.diagnostics.view import View
from sm_hetero.display import Block, Page, estimate, number, probability, wrap
from sm_hetero.errors import HeteroError
from sm_hetero.files import write_atomically
from sm_hetero.inference.totals import Totals
from sm_hetero.progress import progress_bar
from sm_hetero.report import web
from sm_hetero.report.calls import Finding
from sm_hetero.report.findings import Writer
from sm_hetero.report.passed_checks import PassedChecks
from sm_hetero.report.plan import Plan
from sm_hetero.report.subject import Subject
from sm_hetero.report.trial import MOST_ROWS

ALL_CLEAR = "Nothing stands out."


@checked
class Report:
    """
    What :func:`diagnose` returns. It prints as text, and shows in a notebook with its figures.

    Attributes
    ----------
    findings : list of Finding
        What stands out, each with its ``kind``, ``title``, ``evidence`` and ``call``, and the
        method ``apply()``.
    """

    findings: list[Finding]

    def __init__(self, res: RegressionResults, groups: Any) -> None:
        self._view = view = (adapter := adapt(res)).view
        sample, totals = view.fit.sample, Totals(view.fit)
        subject = Subject.of(adapter, view, groups)
        with progress_bar("diagnose", 4) as bar:
            plan = Plan.of(subject.trial, subject.search, subject.groups_name, bar.update)
            writer = Writer(subject, plan, totals)
            bar.update()
            self.findings = writer.findings()
        self._rows = plan.before.trial.view if sample.subjects else view
        self._groups = subject.trial.groups
        self._tested = subject.trial.thinned() if len(sample) > MOST_ROWS else None
        self._checked = PassedChecks(subject, plan, writer.shape).lines(self.findings)
        self._checked_title = "Also checked" if self.findings else "What was checked"
        if plan.after.trial is not plan.before.trial:
            self._checked_title += ", with the remedies in place"
        self._title = f"Diagnosis of {sample.formula or sample.response}"
        kind = "FGLS" if view.fit.variance else "OLS" if view.fit.whitener.is_identity else "WLS"
        self._subtitle = (
            f"{kind} on {len(sample):,} rows: R² {totals.rsquared_unweighted:.3f} and sigma "
            f"{number(totals.sigma_unweighted)}"
            + ("." if kind == "OLS" else " on the original scale. The checks are weighted.")
        )
        self._notes = subject.calls.note(self.findings)
        if len(sample) > MOST_ROWS:
            self._notes.append(
                f"The mean, the tests of spread and what remedies move rest on {MOST_ROWS:,} rows, "
                "drawn at random. Dependence, unusual rows and shape were judged on all."
            )
        self._notes += map(str, sample.dropped)
        self._coefficients = np.column_stack([res.params, res.bse, res.tvalues, res.pvalues])
        self._cov_type = res.cov_type

    @cached_property
    def _blocks(self) -> list[Block]:
        tested = (few.view, few.groups) if (few := self._tested) else (self._view, self._groups)
        tables = [self._coefficient_block(), _tests_block(*tested), _rows_block(self._rows)]
        return [block for block in tables if block is not None]

    def _coefficient_block(self) -> Block:
        sample = self._view.fit.sample
        table = pd.DataFrame(self._coefficients, sample.names, ["coef", "std err", "t", "p"])
        vif = np.full(len(table), "", dtype=object)
        for term, (df, factor) in inflation_factors(self._view.fit, within=True)[0].items():
            vif[sample.terms[term]] = f"{factor ** (1 / df):.1f}"
        formats = {"coef": estimate, "std err": estimate, "t": "{:.2f}".format, "p": probability}
        return Block.of_frame(f"Coefficients ({self._cov_type})", table.assign(VIF=vif), formats)

    def __repr__(self) -> str:
        parts = [f"{wrap(self._title)}\n{wrap(self._subtitle)}"]
        for place, finding in enumerate(self.findings, 1):
            heading, evidence = wrap(finding.title, f"{place}. "), wrap(finding.evidence, "   ")
            parts.append(f"{heading}\n{evidence}\n   Try: {finding.call}")
        parts += [] if self.findings else [wrap(ALL_CLEAR)]
        lines = [wrap(line, "- ") for line in self._checked]
        parts.append("\n".join([f"{self._checked_title}:", *lines]))
        return "\n\n".join([*parts, Page(self._blocks, self._notes).as_text()])

    def _repr_html_(self) -> str:
        figures = web.figures(self._view, self._rows, self._groups)
        text = (self._title, self._subtitle, ALL_CLEAR, self._checked_title)
        return web.fragment(text, self.findings, self._checked, figures, self._blocks, self._notes)

    def to_html(self, path: str | Path | None = None) -> str | None:
        """
        Write the report, figures and all, as one self-contained page.

        Parameters
        ----------
        path : str or path, optional
            The file to write. Without one, the page is returned.

        Returns
        -------
        str or None

        Examples
        --------
        >>> import sm_hetero as smh
        >>> page = smh.ols("Y ~ X1", smh.datasets.education()).fit().diagnose().to_html()
        >>> page.startswith("<!DOCTYPE html>")
        True
        """
        page = web.page(self._title, self._repr_html_())
        if path is None:
            return page
        write_atomically(path, page.encode())
        return None


def _tests_block(view: View, groups: Grouping | None) -> Block | None:
    try:
        table = het_tests(view, groups).rename(columns={"pvalue": "p"})
    except HeteroError:
        return None
    table = table if table["note"].any() else table.drop(columns="note")
    formats: dict[str, Any] = {"df": lambda df: str(df).strip("()"), "p": probability}
    return Block.of_frame("Tests for unequal variance", table, formats)


def _rows_block(view: View) -> Block | None:
    flags = flag_rows(view)
    labels = labelled_rows(view, tuple(flags))
    if not labels:
        return None
    rows = [
        [
            name,
            *(f"{v[row]:.2f}" for v in (view.standardized, view.fit.hat, view.cooks_d)),
            ", ".join(flag.replace("_", " ") for flag in flags if flags[flag][row]),
        ]
        for row, name in labels.items()
    ]
    count = int(np.any(list(flags.values()), axis=0).sum())
    title = "Rows flagged by the rules of thumb, as some are by chance"
    title += f" ({len(rows)} of {count:,})" if count > len(rows) else ""
    return Block(title, rows, ["row", "std resid", "leverage", "Cook", "flags"], text_last=True)


@checked
def diagnose(res: RegressionResults, groups: Any = None) -> Report:
    """
    Check a fit as a careful analyst would, and say what to try next.

    The report leads with findings, each with its evidence and a call that mends it. The remedies
    have been tried before they are printed, and a call keeps the fit's rows, weights and
    covariance. The checks allow for their number, so a sound model seldom gives a finding.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    groups : str, list of str or array_like, optional
        Groups whose spread may differ, or whose rows may depend on one another.

    Returns
    -------
    Report
        Print it, show it in a notebook, or write it with ``to_html(path)``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education()
    >>> for finding in smh.ols("Y ~ X1+X2+X3", edu).fit().diagnose(groups="Region").findings:
    ...     print(finding.title)
    AK is an outlier, and influential.
    UT has high leverage, but little influence.
    The spread is unequal.
    """
    return Report(res, groups)

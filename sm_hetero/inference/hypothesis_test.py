"""The one type that every test returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from scipy import stats

from sm_hetero.display import number, p_statement, wrap


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """
    The outcome of a test.

    Attributes
    ----------
    name : str
        The test and its variant.
    null : str
        The null hypothesis, in words.
    statistic : float
        The test statistic.
    df : float or tuple of float
        Degrees of freedom: one number for a chi-squared statistic, a pair for an F statistic.
    pvalue : float
        Computed from the upper tail, so a tiny value is accurate.
    fvalue, f_pvalue : float or None
        The F form of the test, where it has one.
    f_df : tuple of float or None
        The degrees of freedom of the F form.
    note : str
        Any caution on how to read the result.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> test = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().breusch_pagan()
    >>> round(test.statistic, 4), test.df
    (15.5895, 3)
    """

    name: str
    null: str
    statistic: float
    df: Any
    pvalue: float
    fvalue: float | None = None
    f_pvalue: float | None = None
    f_df: tuple[float, float] | None = None
    note: str = ""

    def __repr__(self) -> str:
        lines = [self.name, wrap(self.null, "  null: ")]
        lines.append("  " + describe_statistic(self.statistic, self.df, self.pvalue))
        if self.f_df not in (None, self.df):
            lines.append("  " + describe_statistic(self.fvalue, self.f_df, self.f_pvalue))
        return "\n".join([*lines, wrap(self.note, "  note: ")] if self.note else lines)


def describe_statistic(statistic: Any, df: Any, pvalue: Any) -> str:
    """Write ``chi2 = 15.59, df = 3, p = 0.001``."""
    p = p_statement(pvalue)
    if isinstance(df, tuple):
        return f"F = {number(statistic)}, df = ({df[0]:.10g}, {df[1]:.10g}), {p}"
    return f"chi2 = {number(statistic)}, df = {df:.10g}, {p}"


def chi2_test(name: str, null: str, statistic: float, df: int, note: str = "") -> HypothesisTest:
    """Read a statistic against chi-squared."""
    pvalue = float(stats.chi2.sf(statistic, df))
    return HypothesisTest(name, null, float(statistic), int(df), pvalue, note=note)


def f_test(
    name: str, null: str, statistic: float, df: tuple[float, float], note: str = ""
) -> HypothesisTest:
    """Read a statistic against F."""
    statistic, df = float(statistic), (int(df[0]), int(df[1]))
    pvalue = float(stats.f.sf(statistic, *df))
    return HypothesisTest(name, null, statistic, df, pvalue, statistic, pvalue, df, note)


def with_f_form(test: HypothesisTest, fvalue: float, df: tuple[int, int]) -> HypothesisTest:
    """Add the F form to a chi-squared test."""
    return replace(test, fvalue=float(fvalue), f_pvalue=float(stats.f.sf(fvalue, *df)), f_df=df)


def with_lower_tail(test: HypothesisTest, both: bool) -> HypothesisTest:
    """Read an F test in its lower tail, or in ``both`` tails."""
    lower = float(stats.f.cdf(test.statistic, *test.df))
    pvalue = 2 * min(lower, test.pvalue) if both else lower
    return replace(test, pvalue=pvalue, f_pvalue=pvalue)

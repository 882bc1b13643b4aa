"""``HypothesisTest``, which every significance test returns, and the ways to make one."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from sm_hetero.arguments import checked
from sm_hetero.display import Block, Page, number, p_statement, probability, wrap

# Pickles made by earlier releases look for these classes there.
sys.modules["sm_hetero.inference.hypothesis_test"] = sys.modules[__name__]


class Caution(NamedTuple):
    """A warning on how to read a test: a few words for a table, and the whole sentence."""

    brief: str
    text: str


@checked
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
    tail : {"upper", "lower", "both"}
        Which values of the statistic speak against the null.
    rsquared : float or None
        The R² of the auxiliary regression, for a test that runs one.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> test = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().breusch_pagan()
    >>> round(test.statistic, 4), test.df
    (15.5895, 3)
    >>> round(test.rsquared, 4), round(test.critical_value(0.05), 3)
    (0.3118, 7.815)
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
    tail: str = "upper"
    rsquared: float | None = None
    _cautions: tuple[Caution, ...] = ()
    # Makes the table when it is asked for: for White's test that can cost more than the test.
    _working: Callable[[], pd.DataFrame] | None = field(default=None, compare=False)

    @cached_property
    def table(self) -> pd.DataFrame | None:
        """
        The working behind the statistic, or None if the test has none to show.

        It is the auxiliary regression for the Breusch-Pagan, White and Glejser tests, each part's
        variance for the tests that compare groups, and the analysis of variance for the Chow and
        lack-of-fit tests.
        """
        return None if self._working is None else self._working()

    @property
    def params(self) -> pd.Series | None:
        """The coefficients of the auxiliary regression, for a test that runs one."""
        return None if self.table is None else self.table.get("coef")

    @property
    def variances(self) -> pd.Series | None:
        """The variance of each part or group, for a test that compares them."""
        return None if self.table is None else self.table.get("variance")

    def critical_value(self, alpha: float = 0.05) -> float | tuple[float, float]:
        """
        Return the value of the statistic past which the test rejects.

        Parameters
        ----------
        alpha : float
            The level of the test.

        Returns
        -------
        float or tuple of float
            For a test in the lower tail, smaller statistics reject. A two-sided test gives its
            lower and its upper value, with ``alpha / 2`` beyond each.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> test = smh.ols("Y ~ X1", smh.datasets.education()).fit().breusch_pagan()
        >>> round(test.critical_value(0.01), 3)
        6.635
        """
        null = f_distribution(*self.df) if isinstance(self.df, tuple) else stats.chi2(self.df)
        if self.tail == "both":
            return float(null.ppf(alpha / 2)), float(null.isf(alpha / 2))
        return float(null.ppf(alpha) if self.tail == "lower" else null.isf(alpha))

    def summary(self, alpha: float = 0.05) -> Page:
        """
        Show the test with its critical value and its working, as a textbook would.

        Parameters
        ----------
        alpha : float
            The level of the test.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import sm_hetero as smh
        >>> test = smh.ols("Y ~ X1", smh.datasets.education()).fit().goldfeld_quandt("X1")
        >>> "Critical value at 1%" in test.summary(0.01).as_text()
        True
        """
        critical, level = self.critical_value(alpha), f"{100 * alpha:g}%"
        limits = critical if isinstance(critical, tuple) else (critical,)
        symbol, df = ("F", self.df) if isinstance(self.df, tuple) else ("chi2", (self.df,))
        left = [
            (f"{symbol}:", number(self.statistic)),
            ("df:", ", ".join(f"{part:.10g}" for part in df)),
            ("p-value:", probability(self.pvalue)),
        ]
        right = [
            (f"Critical value at {level}:", ", ".join(map(number, limits))),
            (f"Null rejected at {level}:", "yes" if self.pvalue < alpha else "no"),
        ]
        if self.rsquared is not None:
            right.append(("Auxiliary R-squared:", f"{self.rsquared:.4f}"))
        blocks = [Block.of_pairs(self.name, left, right)]
        if self.table is not None:
            blocks.append(Block.of_frame("", self.table, {"pvalue": probability}, missing=""))
        notes = [f"The null is that {self.null}.", self.note]
        return Page(blocks, [note for note in notes if note])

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


def f_distribution(df: float, df_denom: float) -> Any:
    """Return the F distribution. scipy's has no infinite ``df_denom``, as a known scale needs."""
    return stats.chi2(df, scale=1 / df) if df_denom == np.inf else stats.f(df, df_denom)


def f_tail(fvalue: Any, df: float, df_denom: float) -> Any:
    """Return the upper tail of :func:`f_distribution`, without the cost of building it."""
    fvalue = np.maximum(fvalue, 0)
    if df_denom == np.inf:
        return special.chdtrc(df, df * fvalue)
    return special.fdtrc(df, df_denom, fvalue)


def chi2_test(name: str, null: str, statistic: float, df: int, note: str = "") -> HypothesisTest:
    """Read a statistic against chi-squared."""
    pvalue = float(stats.chi2.sf(statistic, df))
    return HypothesisTest(name, null, float(statistic), int(df), pvalue, note=note)


def f_test(
    name: str, null: str, statistic: float, df: tuple[float, float], note: str = ""
) -> HypothesisTest:
    """Read a statistic against F."""
    statistic, df = (
        float(statistic),
        (int(df[0]), int(df[1]) if float(df[1]).is_integer() else df[1]),
    )
    pvalue = float(f_tail(statistic, *df))
    return HypothesisTest(name, null, statistic, df, pvalue, statistic, pvalue, df, note)


def with_f_form(test: HypothesisTest, fvalue: float, df: tuple[int, int]) -> HypothesisTest:
    """Add the F form to a chi-squared test."""
    return replace(test, fvalue=float(fvalue), f_pvalue=float(stats.f.sf(fvalue, *df)), f_df=df)


def with_lower_tail(test: HypothesisTest, both: bool) -> HypothesisTest:
    """Read an F test in its lower tail, or in ``both`` tails."""
    lower = float(stats.f.cdf(test.statistic, *test.df))
    pvalue = 2 * min(lower, test.pvalue) if both else lower
    return replace(test, pvalue=pvalue, f_pvalue=pvalue, tail="both" if both else "lower")


def with_working(test: HypothesisTest, working: Callable[[], pd.DataFrame]) -> HypothesisTest:
    """Say how to make the test's table. To pickle, pass a ``partial`` of a module's function."""
    return replace(test, _working=working)


def with_caution(test: HypothesisTest, caution: Caution | None) -> HypothesisTest:
    """Add a caution, if there is one, to the test's note."""
    if caution is None:
        return test
    note = f"{test.note} {caution.text}".lstrip()
    return replace(test, note=note, _cautions=(*test._cautions, caution))


def brief_note(test: HypothesisTest) -> str:
    """Return the test's cautions in a few words."""
    return "; ".join(caution.brief for caution in test._cautions)

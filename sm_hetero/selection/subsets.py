"""Best-subset selection: the call, and its table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_hetero.arguments import checked
from sm_hetero.display import Block, number
from sm_hetero.errors import (
    ConvergenceWarning,
    DataError,
    HeteroError,
    check_count,
    check_option,
    warn,
)
from sm_hetero.inference.totals import information_criterion
from sm_hetero.limits import SUBSETS
from sm_hetero.plots.searches import draw_subsets
from sm_hetero.selection.branch_and_bound import BranchAndBound, Score
from sm_hetero.selection.candidates import Candidates
from sm_hetero.selection.selection import Selection, SelectionProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_TERMS = 100
_LABELS = {"bic": "BIC", "aic": "AIC", "cp": "Cp", "rsquared_adj": "Adj. R²", "press": "PRESS"}
_COLUMNS = [
    "size",
    "terms",
    "ssr",
    "rsquared",
    "rsquared_adj",
    "sigma",
    "cp",
    "aic",
    "bic",
    "press",
]


def _full_scale(pool: Candidates) -> float:
    """Return the full model's mean squared error, on which Cp rests; NaN if it has none."""
    if pool.fixed_scale:
        return 1.0
    full = pool.solve(range(len(pool.terms)))
    usable = full.rank < pool.nobs and full.ssr > pool.exact_ssr
    return full.ssr / (pool.nobs - full.rank) if usable else np.nan


@dataclass(frozen=True)
class Options:
    """What to look for."""

    nbest: int
    max_size: int
    criterion: str
    max_seconds: float
    every_size: bool

    def _score(self, pool: Candidates) -> Score:
        nobs, floor = pool.nobs, pool.exact_ssr
        if self.criterion in ("aic", "bic"):
            # The search's inner loop calls this, so it leaves out the likelihood's constant.
            penalty = float(information_criterion(self.criterion, 0.0, nobs, 1))
            if pool.fixed_scale:
                return lambda ssr, rank: ssr + penalty * rank
            return lambda ssr, rank: nobs * np.log(np.maximum(ssr, floor)) + penalty * rank
        if self.criterion == "rsquared_adj":
            return lambda ssr, rank: ssr / np.maximum(nobs - rank, 1)
        if self.criterion == "press":
            return lambda ssr, rank: ssr  # PRESS is never below it
        scale = _full_scale(pool)
        if np.isnan(scale):
            raise DataError("Cp needs a full model with some error left. Use criterion='bic'.")
        return lambda ssr, rank: ssr / scale + 2 * rank

    def search(self, pool: Candidates) -> tuple[BranchAndBound, bool]:
        """Run the search, and tell whether it finished."""
        if len(pool.keep) > self.max_size:
            raise HeteroError(f"max_size={self.max_size} is less than the terms in keep.")
        exact = pool.press if self.criterion == "press" else None
        score = self._score(pool)
        search = BranchAndBound(pool, self.nbest, self.max_size, score, exact, self.every_size)
        proven = search.run(self.max_seconds)
        if not search.leaders:
            raise DataError(f"Too few rows ({pool.nobs}) for the terms in keep.")
        if not proven:
            warn(self.unproven, ConvergenceWarning)
        return search, proven

    @property
    def unproven(self) -> str:
        """What to say of a search that ran out of time."""
        quicker = " If you need only the winner, every_size=False is far quicker."
        return (
            f"UNPROVEN: the search stopped at max_seconds={self.max_seconds:g}. These are the best "
            "subsets found, but better ones may exist. Raise max_seconds, or lower max_size."
        ) + (quicker if self.every_size else "")


@checked
class SubsetSelection(Selection):
    """
    What :func:`best_subsets` returns.

    Attributes
    ----------
    table : DataFrame
        The ``nbest`` subsets with the least sum of squares for each ``size`` (in terms), with
        their ``terms``, ``ssr``, ``rsquared``, ``rsquared_adj``, ``sigma``, ``cp``, ``aic``,
        ``bic`` and ``press``. The chosen subset is always there, as an extra row if need be.
        With ``every_size=False`` the rows are the ``nbest`` best by the criterion.
    proven : bool
        False if the search ran out of time.
    """

    def __init__(self, problem: SelectionProblem, options: Options) -> None:
        pool, self._options = problem.candidates(), options
        search, self.proven = options.search(pool)
        super().__init__(problem, pool, sorted(search.leaders[0][2]))
        found = {tuple(sorted(m)): (s, k) for best in search.best for s, m, k in best}
        found |= {tuple(sorted(m)): (s, k) for _, s, m, k in search.leaders}
        scale = _full_scale(pool)
        rows = [
            {"size": len(model), "terms": [pool.name(n) for n in model], "press": pool.press(model)}
            | {"cp": ssr / scale + 2 * rank - pool.nobs}
            | pool.measures(ssr, rank)
            for model, (ssr, rank) in found.items()
        ]
        rows.sort(key=lambda row: (row["size"], row["ssr"]))
        self.table = pd.DataFrame(rows, columns=_COLUMNS)
        self._notes = [] if self.proven else [options.unproven]
        self._notes += pool.alias_note(n for n, columns in enumerate(pool.columns) if not columns)
        if np.isnan(scale):
            self._notes.append("Cp is NaN, since the full model leaves no error to scale it by.")
        elif pool.solve(range(len(pool.terms))).null.size:
            self._notes.append("Some terms overlap; subsets with an aliased term were skipped.")
        if np.isinf(self.table["press"]).any():
            self._notes.append("PRESS is infinite where a subset has a row of leverage 1.")

    def _search_again(self, pool: Candidates) -> Sequence[int]:
        return self._options.search(pool)[0].leaders[0][2]

    def _is_chosen(self) -> list[bool]:
        return [terms == self.terms for terms in self.table["terms"]]

    def _blocks(self) -> list[Block]:
        criterion, table = self._options.criterion, self.table
        extra = "bic" if criterion in ("cp", "rsquared_adj") else criterion
        rows, before = [], None
        for (_, row), chosen in zip(table.iterrows(), self._is_chosen(), strict=True):
            cells = [f"{row['size']} *" if chosen else f"{row['size']}", f"{row['rsquared']:.3f}"]
            cells += [f"{row['rsquared_adj']:.3f}", number(row["sigma"]), f"{row['cp']:.2f}"]
            rows.append([*cells, number(row[extra], 5), _change(before, row["terms"])])
            before = row["terms"]
        header = [
            "size",
            "R²",
            "Adj. R²",
            "s",
            "Cp",
            _LABELS[extra],
            "terms, against the row above",
        ]
        title = f"Best subsets for {self._pool.sample.response} ({self._pool.nobs} rows)"
        title += f"; * is best by {_LABELS[criterion]}" + ("" if self.proven else "; UNPROVEN")
        return [Block(title, rows, header, text_last=True)]

    def plot(self, ax: Axes | None = None) -> Figure:
        """
        Plot the criterion against the size of the subset.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import sm_hetero as smh
        >>> figure = smh.best_subsets("Y ~ X1 + X2 + X3", smh.datasets.education()).plot()
        """
        criterion = self._options.criterion
        values, chosen = self.table[criterion].to_numpy(), self._is_chosen().index(True)
        return draw_subsets(self.table["size"].to_numpy(), values, chosen, _LABELS[criterion], ax)


def _change(before: list[str] | None, terms: list[str]) -> str:
    if before is None:
        return " ".join(terms) or "(none)"
    added = [f"+{term}" for term in terms if term not in before]
    return " ".join([*added, *(f"-{term}" for term in before if term not in terms)])


@checked
def best_subsets(
    formula: str,
    data: Any,
    *,
    nbest: int = 1,
    max_size: int | None = None,
    criterion: str = "bic",
    keep: Any = (),
    weights: Any = None,
    groups: Any = None,
    variance: Any = None,
    max_seconds: float | None = 60.0,
    subset: Any = None,
    every_size: bool = True,
) -> SubsetSelection:
    """
    Find the best subsets of each size exactly, by branch and bound.

    Terms are taken whole, an interaction only with the main effects that the formula has for it.

    Parameters
    ----------
    formula, data, keep, weights, groups, variance, subset
        As for :func:`stepwise`. There may be up to 100 terms.
    nbest : int
        How many subsets of each size to list.
    max_size : int, optional
        The most terms in a subset.
    criterion : {"bic", "aic", "cp", "rsquared_adj", "press"}
        What chooses among all subsets. ``"press"`` prunes little, so is slow past 20 terms.
    max_seconds : float
        When to give up, and return the best found, marked as unproven. None for never.
    every_size : bool
        If false, find only the ``nbest`` best subsets by the criterion, whatever their sizes. That
        is far quicker, above all by BIC.

    Returns
    -------
    SubsetSelection
        With ``terms``, ``formula``, ``results``, ``table``, ``proven``, ``summary()``, ``plot()``
        and ``cross_validate()``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.best_subsets("Y ~ X1 + X2 + X3", smh.datasets.education()).table["terms"].tolist()
    [[], ['X1'], ['X1', 'X2'], ['X1', 'X2', 'X3']]
    """
    check_option("criterion", criterion, _LABELS)
    check_count("nbest", nbest)
    max_size = MAX_TERMS if max_size is None else max_size
    check_count("max_size", max_size, least=0)
    max_seconds = math.inf if max_seconds is None else max_seconds
    if not max_seconds >= 0:
        raise HeteroError(f"max_seconds must not be negative; got {max_seconds!r}.")
    problem = SelectionProblem.read(formula, data, keep, weights, groups, variance, subset)
    if (count := len(set(problem.sample.terms) - {"Intercept"})) > MAX_TERMS:
        raise HeteroError(
            f"best_subsets takes up to {MAX_TERMS} terms, and the formula has {count}. Use "
            "stepwise(), or screen the terms first."
        )
    free = count - len(problem.keep)
    sizes = range(min(max_size, count) - len(problem.keep) + 1)
    listed = sum(min(int(nbest), math.comb(free, size)) for size in sizes)
    SUBSETS.check(listed if every_size else min(listed, int(nbest)), f"nbest={nbest}")
    return SubsetSelection(problem, Options(nbest, max_size, criterion, max_seconds, every_size))

"""Stepwise selection: the call, and the classic step-by-step table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_hetero.arguments import checked
from sm_hetero.display import WIDTH, Block, number
from sm_hetero.errors import check_option
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import covariance_of, standard_name
from sm_hetero.linalg.whitener import Weights
from sm_hetero.plots.searches import draw_steps
from sm_hetero.selection.candidates import Candidates
from sm_hetero.selection.selection import Selection, SelectionProblem
from sm_hetero.selection.step_search import Rules, Search
from sm_hetero.selection.thresholds import read_thresholds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5")
_STEP_WIDTH = 11


@checked
class StepwiseSelection(Selection):
    """
    What :func:`stepwise` returns.

    Attributes
    ----------
    steps : DataFrame
        A row for each move: ``action``, ``term``, its ``df``, abs(``t``) and ``pvalue``; then the
        ``size`` (in terms), ``ssr``, ``rsquared``, ``rsquared_adj``, ``sigma``, ``aic`` and
        ``bic`` of the model that it led to, and its ``press`` if that was the criterion.
    """

    def __init__(self, problem: SelectionProblem, rules: Rules) -> None:
        pool = problem.candidates()
        self._search = search = Search(pool, rules).run()
        super().__init__(problem, pool, search.state.members, rules.cov_type)
        self._notes = [_describe(rules), *pool.alias_note(search.aliased)]
        if search.cycle:
            self._notes.append("A move that led back to an earlier model was not made.")
        moves = [
            {
                "action": s.action,
                "term": pool.name(s.term),
                "df": s.df,
                "t": s.t,
                "pvalue": s.pvalue,
            }
            | self._measures(s.members, s.ssr, s.rank)
            for s in search.steps
        ]
        first = pool.solve(search.start)
        self._start = self._measures(search.start, first.ssr, first.rank)
        columns = ["action", "term", "df", "t", "pvalue", *self._start]
        self.steps = pd.DataFrame(moves, pd.RangeIndex(1, len(moves) + 1, name="step"), columns)

    def _measures(self, members: Sequence[int], ssr: float, rank: int) -> dict[str, float]:
        measures = {"size": len(members)} | self._pool.measures(ssr, rank)
        if self._search.rules.criterion == "press":
            measures["press"] = self._pool.press(members)
        return measures

    def _search_again(self, pool: Candidates) -> Sequence[int]:
        return Search(pool, self._search.rules).run().state.members

    def _column(self, members: Sequence[int], measures: Any) -> dict[tuple[str, str], str]:
        """Return one step's cells, by the row's coefficient and label."""
        pool, cells = self._pool, {}
        if members or pool.base:
            sample = pool.sample.with_terms(pool.formula_terms(members))
            fit = Fit.at(sample, Weights(pool.weights, pool.fixed_scale))
            se = np.sqrt(covariance_of(fit, self._cov_type).matrix.diagonal())
            for name, value, error in zip(sample.names, fit.solution.params, se, strict=True):
                cells[name, name] = number(value)
                if name != "Intercept":
                    cells[name, "  t-ratio"] = f"{value / error:.2f}" if error > 0 else "-"
        criterion = self._search.rules.criterion
        cells["", "s"] = number(measures["sigma"])
        cells["", "R-squared"] = f"{measures['rsquared']:.3f}"
        if criterion in ("aic", "bic", "press"):
            cells["", criterion.upper()] = number(measures[criterion], 5)
        return cells

    def _blocks(self) -> list[Block]:
        """Lay the steps out in as many panels as the page needs."""
        search = self._search
        columns = {
            f"Step {step}": self._column(search.steps[step - 1].members, row)
            for step, row in self.steps.iterrows()
        }
        if search.start or not columns:
            columns = {"Start": self._column(search.start, self._start)} | columns
        keys = list(dict.fromkeys(key for cells in columns.values() for key in cells))
        keys.sort(key=lambda key: not key[0])
        across = max((WIDTH - max(len(label) for _, label in keys)) // _STEP_WIDTH, 1)
        title = f"Stepwise selection for {self._pool.sample.response} ({self._pool.nobs} rows)"
        blocks, headers = [], list(columns)
        for start in range(0, len(headers), across):
            panel = headers[start : start + across]
            rows = [[key[1], *(columns[header].get(key, "") for header in panel)] for key in keys]
            rows = [row for row in rows if any(row[1:])]
            blocks.append(Block("" if start else title, rows, ["", *panel]))
        return blocks

    def plot(self, ax: Axes | None = None) -> Figure:
        """
        Plot the criterion, or for a search by tests the residual s, after each step.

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
        >>> figure = smh.stepwise("Y ~ X1 + X2 + X3", smh.datasets.education()).plot()
        """
        criterion = self._search.rules.criterion
        key, label = ("sigma", "s") if criterion in ("t", "p") else (criterion, criterion.upper())
        signs = self.steps["action"].map({"add": "+ ", "remove": "- "})
        moves = [
            "start",
            *(sign + term for sign, term in zip(signs, self.steps["term"], strict=True)),
        ]
        return draw_steps(moves, [self._start[key], *self.steps[key]], label, ax)


def _describe(rules: Rules) -> str:
    errors = "" if rules.cov_type == "nonrobust" else f" The t-ratios use {rules.cov_type}."
    if rules.criterion not in ("t", "p"):
        moves = {"both": "adds or removes", "forward": "adds", "backward": "removes"}
        name = rules.criterion.upper()
        return f"Each step {moves[rules.direction]} the term that lowers {name} most.{errors}"
    symbol, above, below = ("|t|", ">", "<") if rules.criterion == "t" else ("p", "<", ">")
    enters = f"enters at {symbol} {above} {rules.enter:g}"
    leaves = f"leaves at {symbol} {below} {rules.remove:g}"
    moves = {"both": f"{enters} and {leaves}", "forward": enters, "backward": leaves}
    return f"A term {moves[rules.direction]}.{errors}"


@checked
def stepwise(
    formula: str,
    data: Any,
    *,
    direction: str = "both",
    criterion: str = "t",
    enter: float | None = None,
    remove: float | None = None,
    keep: Any = (),
    weights: Any = None,
    groups: Any = None,
    variance: Any = None,
    cov_type: str = "nonrobust",
    subset: Any = None,
) -> StepwiseSelection:
    """
    Choose terms by adding and removing them one at a time.

    Terms move whole, an interaction only with the main effects that the formula has for it, and
    every model uses the rows that are complete for the full one.

    Parameters
    ----------
    formula : str
        The full model. ``y ~ .`` means every other column, less the weights and the groups.
    data : DataFrame or dict
        The data.
    direction : {"both", "forward", "backward"}
        ``"backward"`` starts from the full model, and the others from ``keep``.
    criterion : {"t", "p", "aic", "bic", "press"}
        With ``"t"`` or ``"p"``, each round adds the strongest candidate if it passes ``enter``,
        then removes the weakest member if it fails ``remove``. A term of several columns has the
        t-ratio with the p-value of its partial F. With the others, each step makes the move that
        lowers the criterion most.
    enter, remove : float, optional
        The thresholds on abs(t), 2 unless given. With ``criterion="p"`` they are p-values, 0.05
        unless given. The other criteria take none.
    keep : str or list of str
        Terms that are in every model.
    weights : str, Series or array_like, optional
        Known weights, used throughout.
    groups, variance : optional
        As for :func:`fgls`. The weights are estimated once from the full model and held fixed in
        the search; the chosen model is then fitted by FGLS.
    cov_type : str
        ``"nonrobust"``, or ``"HC0"`` to ``"HC5"`` or ``"HC4m"`` for robust t-ratios.
    subset : str or array_like, optional
        The rows to use, as for :func:`ols`.

    Returns
    -------
    StepwiseSelection
        With ``terms``, ``formula``, ``results``, ``steps``, ``summary()``, ``plot()`` and
        ``cross_validate()``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.stepwise("Y ~ X1 + X2 + X3 + C(Region)", smh.datasets.education()).formula
    'Y ~ X1 + X2'
    """
    check_option("direction", direction, ("both", "forward", "backward"))
    check_option("criterion", criterion, ("t", "p", "aic", "bic", "press"))
    check_option("In a search, cov_type", standard_name(cov_type), _COV_TYPES)
    thresholds = read_thresholds(direction, criterion, enter, remove)
    rules = Rules(direction, criterion, *thresholds, standard_name(cov_type))
    return StepwiseSelection(
        SelectionProblem.read(formula, data, keep, weights, groups, variance, subset), rules
    )

"""What stepwise and best-subset selection share: set-up, the chosen model, and validation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sm_hetero.arguments import checked
from sm_hetero.design.formula import write_formula
from sm_hetero.design.sample import Sample, from_formula
from sm_hetero.diagnostics.held_out_limits import HeldOutLimits
from sm_hetero.diagnostics.validation import CrossValidation, Folds
from sm_hetero.display import Block, Page, ShowsSummary
from sm_hetero.errors import DataError, EstimationError, warn
from sm_hetero.estimation.estimate import choose_function, fit_sample
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.models.fgls_results import FGLSResults
from sm_hetero.models.linear import model_of
from sm_hetero.models.results import OLSResults, WLSResults
from sm_hetero.selection.candidates import Candidates
from sm_hetero.variance.base import VarianceFunction, input_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class SelectionProblem:
    """The full model's rows, and what stays the same whichever terms are chosen."""

    sample: Sample
    function: VarianceFunction | None
    keep: tuple[str, ...]

    @classmethod
    def read(
        cls,
        formula: str,
        data: Any,
        keep: Any,
        weights: Any,
        groups: Any,
        variance: Any,
        subset: Any,
    ) -> SelectionProblem:
        """Read a search's arguments."""
        estimated = groups is not None or variance is not None
        function = choose_function(groups, variance) if estimated else None
        reads = input_of(function) if function else None
        sample = from_formula(formula, data, weights=weights, variance=reads, subset=subset)
        if len(sample) < 3:
            raise DataError(f"Too few rows: {len(sample)}, where a search needs at least 3.")
        if keep is None or isinstance(keep, str):
            keep = [] if keep is None else [keep]
        return cls(sample, function, tuple(keep))

    def candidates(self, fit: Callable[[Sample], Fit] | None = None) -> Candidates:
        """Factor the rows, at the weights of the full model if any are to be estimated."""
        if self.function is None:
            return Candidates.of(self.sample, self.sample.weights, self.keep)
        try:
            full = fit_sample(self.sample, self.function) if fit is None else fit(self.sample)
        except DataError as error:
            raise DataError(f"The weights come from the full model. {error}") from error
        for note in full.variance.notes if full.variance and fit is None else ():
            warn(f"In the full model: {note}")
        pool = Candidates.of(full.sample, full.whitener.row_weights("Selection"), self.keep)
        return replace(pool, fixed_scale=full.whitener.is_absolute)


@checked
class Selection(ShowsSummary, ABC):
    """The outcome of a search."""

    def __init__(
        self,
        problem: SelectionProblem,
        pool: Candidates,
        chosen: Sequence[int],
        cov_type: str = "nonrobust",
    ) -> None:
        if not chosen and not pool.base:
            raise EstimationError(
                "No term qualifies, and the formula has no intercept, so no model is left. Keep "
                "the intercept, or name a term in keep=."
            )
        self._problem, self._pool, self._chosen, self._cov_type = problem, pool, chosen, cov_type
        self._notes: list[str] = []

    @property
    def terms(self) -> list[str]:
        """The names of the chosen terms, without the intercept."""
        return [self._pool.name(number) for number in self._chosen]

    @property
    def formula(self) -> str:
        """The chosen model's formula."""
        return write_formula(self._pool.sample.response, self._pool.formula_terms(self._chosen))

    @cached_property
    def results(self) -> OLSResults | WLSResults | FGLSResults:
        """The chosen model, fitted on the rows of the search; by FGLS if that was asked for."""
        sample = self._problem.sample.with_terms(self._pool.formula_terms(self._chosen))
        return model_of(sample, self._problem.function).fit(cov_type=self._cov_type)

    @abstractmethod
    def _search_again(self, pool: Candidates) -> Sequence[int]: ...

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the course of the search on ``ax``, or on new axes."""

    def cross_validate(
        self,
        folds: Any = 10,
        rng: Any = None,
        *,
        groups: Any = None,
        alpha: float | None = None,
        errors: str = "normal",
        by: Any = None,
    ) -> CrossValidation:
        """
        Repeat the whole search inside each fold, and predict the rows left out.

        Unlike R² and PRESS, this pays for having searched.

        Parameters
        ----------
        folds, rng, groups, alpha, errors, by
            As for :func:`sm_hetero.cross_validate`.

        Returns
        -------
        CrossValidation

        Examples
        --------
        >>> import sm_hetero as smh
        >>> search = smh.stepwise("Y ~ X1 + X2 + X3", smh.datasets.education())
        >>> len(search.cross_validate(5, rng=0).table)
        50
        """
        problem, runner = self._problem, Folds(self._problem.function)

        def choose(train: Array) -> Sample:
            pool = replace(problem, sample=problem.sample.take(train)).candidates(runner.fit)
            return problem.sample.with_terms(pool.formula_terms(self._search_again(pool)))

        limits = HeldOutLimits.read(lambda: self.results, alpha, errors, by)
        return runner.run(problem.sample, folds, rng, groups, limits, choose)

    def summary(self) -> Page:
        """
        Show the search, and the model that it chose.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import sm_hetero as smh
        >>> page = smh.stepwise("Y ~ X1 + X2 + X3", smh.datasets.education()).summary()
        >>> "Chosen: Y ~ X1 + X2" in page.as_text()
        True
        """
        sample, function = self._pool.sample, self._problem.function
        notes = [f"Chosen: {self.formula}", *self._notes, *map(str, sample.dropped)]
        if function is not None:
            notes.append(
                f"The weights of {function!r} were estimated once from the full model and held "
                "fixed. The chosen model's results estimate them again."
            )
        notes.append("The p-values ignore the search; .cross_validate() does not.")
        return Page(self._blocks(), notes)

"""Checks the user's functions, which are saved only by name, against the values that were saved."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from inspect import isfunction

import numpy as np

from sm_hetero.design.expression import Expression
from sm_hetero.errors import HeteroError, listing, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.predict import covariates_at
from sm_hetero.inference.prediction import own_rows
from sm_hetero.linalg.qr import Array

# The expressions behind an input, a way to compute it again, and its saved values.
_Input = tuple[Iterable[Expression | None], Callable[[], Array | None], Array | None]


def _inputs(fit: Fit) -> Iterator[_Input]:
    sample, table = fit.sample, fit.sample.table
    if recipe := sample.recipe:
        yield recipe.expressions, lambda: recipe.matrix(table), sample.x
    if response := sample.response_source:
        yield [response], lambda: response.evaluate(table).data, sample.y
    if weights := sample.weights_source:
        yield [weights], lambda: weights.evaluate(table).data, sample.weights
    # Groups given as values cannot be found again, whatever they are crossed with.
    if fit.variance and sample.covariates and all(sources := sample.covariates.sources):
        yield sources, lambda: covariates_at(fit, own_rows(fit)), fit.z


def _agrees(compute: Callable[[], Array | None], saved: Array) -> bool:
    with suppress(HeteroError):
        values = np.asarray(compute(), dtype=float).ravel()
        return values.size == saved.size and np.allclose(values, saved.ravel(), rtol=1e-9, atol=0)
    return False


def warn_of_changed_functions(fit: Fit) -> None:
    """Warn if an input that calls a function of the user's no longer has its fitted values."""
    suspects: list[str] = []
    for expressions, compute, saved in _inputs(fit) if len(fit.sample) else ():
        scopes = [expression.scope for expression in expressions if expression]
        names = [name for scope in scopes for name in scope if isfunction(scope[name])]
        if names and saved is not None and not _agrees(compute, saved):
            suspects += names
    if suspects:
        warn(
            "The model no longer gives the values that were fitted: has "
            f"{listing(list(dict.fromkeys(suspects)))} changed? The results stand, but predictions "
            "at new rows may be wrong."
        )

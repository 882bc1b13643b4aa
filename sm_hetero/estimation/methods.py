"""The methods of estimating a variance function. A new one is a row of the table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sm_hetero.estimation.leave_one_out import leave_one_out
from sm_hetero.estimation.maximum_likelihood import maximize
from sm_hetero.estimation.problem import Outcome, Problem
from sm_hetero.estimation.two_step import iterate, two_steps


@dataclass(frozen=True)
class Method:
    """One way from a problem, ``maxiter`` and ``tol`` to the rows' variances."""

    run: Callable[[Problem, int, float], Outcome]
    label: str
    how: str  # completes "estimated ..."; {step} is the function's two-step estimate
    passes: int  # weighted fits: 1, or 2 for many; 0 if it needs every row, not a group's R factor
    iterates: bool = True  # until it converges
    textbook: bool = False  # whether the estimate is the function's own two-step one
    leaves_own_out: bool = False  # whether each row's weight comes from the other rows alone


METHODS = {
    "twostep": Method(two_steps, "two-step", "in two steps ({step})", 1, False, textbook=True),
    "iterate": Method(iterate, "iterated", "by iterating ({step})", 2, textbook=True),
    "ml": Method(partial(maximize, method="ml"), "ML", "by ML", 2),
    "reml": Method(partial(maximize, method="reml"), "REML", "by REML", 2),
    "loo": Method(leave_one_out, "leave-one-out", "from e²/(1 - h)", 0, False, leaves_own_out=True),
}


def method_for(problem: Problem, name: str) -> Method:
    """Return a method; for a function with nothing to estimate, one that follows the mean."""
    method = METHODS[name]
    return METHODS["iterate"] if problem.model.traits.known and not method.textbook else method

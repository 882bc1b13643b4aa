"""Columns far from zero are centred, which must give what refinement gives."""

import numpy as np
import pytest

from sm_hetero.linalg.refine import refine
from sm_hetero.linalg.solve import solve
from tests.support import close


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    year, age = np.sort(rng.integers(2015, 2020, 20_000)), rng.integers(18, 66, 20_000)
    x = np.column_stack([np.ones(20_000), year, age, age**2]).astype(float)
    return x, x @ [-500, 0.3, 0.2, -0.01] + rng.standard_normal(20_000), rng.uniform(1, 9, 20_000)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_year_needs_no_refinement(panel, weighted):
    x, y, weights = panel
    weights = weights if weighted else None
    solution = solve(x, y, weights)
    assert solution.resid is None and solution.condition > 1000
    params, resid = refine(x, y, weights, solution.params, solution.root, solution.condition)
    root = np.sqrt(weights) if weighted else np.ones(len(y))
    close(solution.params, params, 1e-12)
    close(solution.ssr, ((root * resid) ** 2).sum(), 1e-12)
    close(np.abs(solution.r[:4, :4]), np.abs(np.linalg.qr(x * root[:, None], mode="r")), 1e-8)


def test_a_column_that_is_constant_but_for_rounding_is_still_collinear(panel):
    x, y, _ = panel
    x[:, 1] = (x[:, 2] * 0.1 + 2000) - x[:, 2] * 0.1
    assert solve(x, y).rank == 3

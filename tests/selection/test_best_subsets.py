from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import sm_hetero as smh
from tests.selection.brute_force import problems, seeded
from tests.selection.test_stepwise import noise
from tests.support import R, book, close, flat, printed


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["bic", "aic", "cp", "rsquared_adj", "press"])
@seeded
@given(case=problems(), nbest=st.integers(1, 3), max_size=st.integers(2, 8))
def test_equals_brute_force(case, nbest, max_size, criterion):
    problem, keep = case
    options = {"nbest": nbest, "max_size": max_size, "criterion": criterion, "keep": keep}
    found = smh.best_subsets(problem.formula, problem.data, weights="w", **options)
    subsets = [terms for terms in problem.subsets(keep) if len(terms) <= max_size]
    assert set(found.table["size"]) == set(map(len, subsets))
    for size, rows in found.table.groupby("size"):
        expected = sorted(problem.fit(terms).ssr for terms in subsets if len(terms) == size)
        close(rows.ssr[:nbest], expected[:nbest], 1e-8)
    best = min(problem.score(terms, criterion) for terms in subsets)
    close(problem.score(found.terms, criterion), best, 1e-8)
    last = found.table.iloc[-1]
    names = ["aic", "bic", "cp", "press"]
    close(last[names], [problem.score(last.terms, name) for name in names], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["bic", "aic", "cp", "rsquared_adj", "press"])
@seeded
@given(case=problems(), nbest=st.integers(1, 3), max_size=st.integers(2, 8))
def test_the_best_of_any_size_equal_brute_force(case, nbest, max_size, criterion):
    problem, keep = case
    options = {"nbest": nbest, "max_size": max_size, "criterion": criterion, "keep": keep}
    found = smh.best_subsets(
        problem.formula, problem.data, weights="w", every_size=False, **options
    )
    subsets = [terms for terms in problem.subsets(keep) if len(terms) <= max_size]
    best = sorted(problem.score(terms, criterion) for terms in subsets)[:nbest]
    close(sorted(problem.score(terms, criterion) for terms in found.table.terms), best, 1e-8)
    close(problem.score(found.terms, criterion), best[0], 1e-8)


@pytest.mark.parametrize("criterion", ["bic", "aic"])
@pytest.mark.parametrize("seed", range(4))
def test_pruning_by_the_criterion_keeps_the_winner_of_the_full_search(seed, criterion):
    data = noise(80, 22, seed=seed)
    data.iloc[:, :22] = data.iloc[:, :22].cumsum(axis=1)
    data["y"] += (data.x3 - data.x5 + data.x17 - data.x20) / 3
    full = smh.best_subsets("y ~ .", data, criterion=criterion)
    quick = smh.best_subsets("y ~ .", data, criterion=criterion, every_size=False)
    assert quick.table.terms.tolist() == [full.terms] and quick.proven
    assert "* is best by" in flat(quick.summary())


def least_by_size(data, columns, sizes):
    def fit(subset):
        return sm.OLS(data.y, data[list(subset)].assign(one=1)).fit()

    subsets = (combinations(columns, size) for size in sizes)
    return [
        min(fit(s).ssr for s in each if np.linalg.matrix_rank(data[list(s)]) == len(s))
        for each in subsets
    ]


def test_pruning_loses_nothing_among_correlated_regressors():
    data = noise(25, 10, seed=3)
    data.iloc[:, :10] = data.iloc[:, :10].cumsum(axis=1)
    close(
        smh.best_subsets("y ~ .", data).table.ssr[1:],
        least_by_size(data, data.columns[:10], range(1, 11)),
    )


def test_aliased_terms_are_still_candidates():
    data = noise(30, 5, seed=0)
    data = data.assign(total=data.x0 + data.x1, y=data.y + data.x0 + data.x1)
    found = smh.best_subsets("y ~ .", data)
    close(found.table.ssr[1:], least_by_size(data, data.columns.drop("y"), range(1, 6)))
    assert "total" in found.terms and "aliased" in flat(found.summary())


def test_more_terms_than_rows():
    data = noise(9, 12, seed=0)
    found = smh.best_subsets("y ~ .", data, max_size=3)
    close(found.table.ssr[1:], least_by_size(data, data.columns[:12], range(1, 4)), 1e-8)
    assert "Cp is NaN" in flat(found.summary())


def test_equals_leaps(sim):
    table = smh.best_subsets("y ~ x1+x2+x3+x4+x5", sim, weights="w", nbest=3).table[1:]
    assert table.terms.map(" ".join).tolist() == R["leaps"]["terms"]
    close(
        table[["ssr", "cp", "rsquared_adj"]].T,
        [R["leaps"][k] for k in ("ssr", "cp", "adjr2")],
        1e-9,
    )


def test_surgical_unit():
    table = smh.best_subsets("ln_survival ~ . - survival", book("kutner_surgical_unit")).table
    printed(table.ssr[1:], "7.33157 4.31249 2.84288 2.17880 2.08201 2.00523 1.97203 1.97074")
    printed(table.cp[4], "5.751")


def test_a_suppressor_pair_is_found_where_forward_selection_misses_it():
    target = np.array([[1, 0.972, 0.188], [0.972, 1, -0.022], [0.188, -0.022, 1]])
    draws = np.random.default_rng(0).normal(size=(50, 3))
    exact = np.linalg.qr(draws - draws.mean(axis=0))[0] @ np.linalg.cholesky(target).T
    data = pd.DataFrame(exact, columns=["x1", "x2", "y"])
    assert smh.stepwise("y ~ .", data, direction="forward").terms == []
    found = smh.best_subsets("y ~ .", data)
    assert found.terms == ["x1", "x2"]
    printed(found.results.rsquared, "0.8")


def test_a_search_out_of_time_is_marked(capsys, monkeypatch):
    monkeypatch.setattr("sm_hetero.progress.QUIET_SECONDS", 0)
    with pytest.warns(smh.ConvergenceWarning, match="UNPROVEN.*every_size=False"):
        found = smh.best_subsets("y ~ .", noise(200, 60, seed=0), max_seconds=0)
    assert not found.proven and len(found.table) == 61
    assert "UNPROVEN" in flat(found.summary()) and "best subsets" in capsys.readouterr().err


def test_over_100_terms_points_to_stepwise():
    with pytest.raises(smh.HeteroError, match="101. Use stepwise"):
        smh.best_subsets("y ~ .", noise(200, 101, seed=0))


def test_the_plot_marks_the_choice(sim):
    found = smh.best_subsets("y ~ x1 + x2 + x3 + g", sim)
    (label,) = found.plot().axes[0].texts
    close(label.xy, [len(found.terms), found.results.bic])

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import sm_hetero as smh
from sm_hetero.selection.moves import equivalent_t
from tests.selection.brute_force import problems, seeded
from tests.support import R, book, close, flat, same_fit

FULL = "y ~ x1 + x2 + x3 + x4 + x5 + g + x1:g"
RULES = [
    ("t", "nonrobust"),
    ("t", "HC3"),
    ("aic", "nonrobust"),
    ("bic", "nonrobust"),
    ("press", "nonrobust"),
]


def noise(nobs, columns, seed):
    rng = np.random.default_rng(seed)
    return (
        pd.DataFrame(rng.normal(size=(nobs, columns)))
        .add_prefix("x")
        .assign(y=rng.normal(size=nobs))
    )


@pytest.mark.slow
@pytest.mark.parametrize(("criterion", "cov_type"), RULES)
@seeded
@given(case=problems(), direction=st.sampled_from(["both", "forward", "backward"]))
def test_equals_brute_force(case, direction, criterion, cov_type):
    problem, keep = case
    options = {"direction": direction, "criterion": criterion, "keep": keep, "cov_type": cov_type}
    found = smh.stepwise(problem.formula, problem.data, weights="w", **options)
    model, moves = problem.stepwise(**options)
    assert found.steps.term.tolist() == [term for term, _ in moves]
    close(found.steps[criterion], [value for _, value in moves], 1e-6)
    assert set(found.terms) == model
    close(found.results.fittedvalues, problem.fit(model).fittedvalues, 1e-8)


@pytest.mark.parametrize("case", R["step"])
def test_equals_r(sim, case):
    direction, criterion = case.split()
    steps = smh.stepwise(FULL, sim, direction=direction, criterion=criterion, weights="w").steps
    moves = [f"{'+' if row.action == 'add' else '-'} {row.term}" for row in steps.itertuples()]
    assert moves == R["step"][case]["moves"]
    close(steps.ssr, R["step"][case]["ssr"])


def test_surgical_unit():
    data = book("kutner_surgical_unit")
    found = smh.stepwise("ln_survival ~ . - survival", data, criterion="aic")
    assert found.terms == [
        "enzyme",
        "prognostic",
        "alcohol_heavy",
        "blood_clotting",
        "female",
        "age",
    ]


def test_snooping_shows_in_cross_validation_alone():
    searches = [smh.stepwise("y ~ .", noise(100, 50, seed)) for seed in range(10)]
    picked = [search for search in searches if search.terms]
    assert len(picked) >= 7
    assert np.mean([search.results.fit_statistics().rsquared_pred for search in picked]) > 0.04
    assert np.mean([search.cross_validate(rng=0).rsquared for search in picked]) < 0
    assert "p-values ignore the search" in flat(picked[0].summary())


@pytest.mark.parametrize("search", [smh.stepwise, smh.best_subsets])
def test_cross_validation_repeats_the_search(sim, search):
    outcome = smh.cross_validate(search(FULL, sim, groups="g"), folds=3, rng=0)
    for fold, rows in outcome.table.groupby("fold"):
        again = search(FULL, sim[outcome.table.fold != fold], groups="g")
        close(rows.predicted, again.results.predict(sim.loc[rows.index]))


@pytest.mark.parametrize("search", [smh.stepwise, smh.best_subsets])
def test_a_level_missing_from_a_fold_does_not_stop_a_search(edu, search):
    found = search("Y ~ X1 + C(Region)", edu, groups="Region", keep="Region")
    with pytest.warns(smh.HeteroWarning, match="lacked the level"):
        assert np.isfinite(found.cross_validate("Region").sspe)


def test_pvalue_thresholds(sim):
    found = smh.stepwise(FULL, sim, criterion="p", direction="forward", enter=0.2)
    assert len(found.steps) > 1 and (found.steps.pvalue < 0.2).all()
    for term in {"x1", "x2", "x3", "x4", "x5", "g"} - set(found.terms):
        assert (
            smf.ols(f"{found.formula} + {term}", sim).fit().compare_f_test(found.results)[1] > 0.2
        )


def test_estimated_weights_are_fixed_in_the_search_then_estimated_again(sim):
    found = smh.stepwise(FULL, sim, variance="x1")
    fixed = smh.stepwise(FULL, sim, weights=smh.fgls(FULL, sim, variance="x1").fit().model.weights)
    pd.testing.assert_frame_equal(found.steps, fixed.steps)
    same_fit(found.results, smh.fgls(found.formula, sim, variance="x1").fit())


def test_one_set_of_rows_and_an_empty_model():
    data = noise(40, 2, seed=1)
    data.loc[:4, "x1"] = np.nan
    for direction in ("both", "backward"):
        found = smh.stepwise("y ~ .", data, direction=direction, enter=9, remove=9)
        assert (found.terms, found.formula, found.results.nobs) == ([], "y ~ 1", 35)
        assert "5 rows dropped for missing x1" in flat(found.summary())
        assert found.plot().axes[0].get_ylabel() == "s"


@pytest.mark.parametrize("direction", ["both", "backward"])
@pytest.mark.parametrize("criterion", ["t", "aic"])
def test_aliased_terms_are_skipped_with_a_note(sim, direction, criterion):
    data = sim.assign(twice=2 * sim.x1, same=7.0)
    found = smh.stepwise(
        "y ~ x1 + twice + same + x2", data, direction=direction, criterion=criterion
    )
    close(found.results.ssr, smf.ols("y ~ x1 + x2", sim).fit().ssr)
    assert "Skipped as aliased" in flat(found.summary()) and "'same'" in flat(found.summary())


def test_more_candidates_than_rows():
    data = noise(30, 200, seed=0)
    data["y"] += 9 * data.x7 - 6 * data.x150
    assert smh.stepwise("y ~ .", data, direction="forward", enter=4).terms == ["x7", "x150"]
    assert smh.stepwise("y ~ .", data, direction="forward", criterion="aic").results.df_resid >= 1
    with pytest.raises(smh.DataError, match="direction='forward'"):
        smh.stepwise("y ~ .", data, direction="backward")


def test_an_exact_fit_ends_the_search():
    data = noise(30, 8, seed=0)
    for criterion in ("t", "aic"):
        assert smh.stepwise("y ~ .", data.assign(y=data.x1), criterion=criterion).terms == ["x1"]


def test_the_search_cannot_cycle(sim, monkeypatch):
    def fickle(moves, cov_type):
        return np.full(len(moves.terms), 3.0 if moves.sign > 0 else 1.0)

    monkeypatch.setattr("sm_hetero.selection.moves.Moves.t_ratios", fickle)
    assert "led back to an earlier model" in flat(smh.stepwise(FULL, sim).summary())


def test_the_equivalent_t_far_in_the_tail():
    def log_tail(density, start):
        at = density(start)
        return at + np.log(integrate.quad(lambda x: np.exp(density(x) - at), start, 2 * start)[0])

    t = equivalent_t(2000.0, 4, 5000)
    close(
        log_tail(stats.t(5000).logpdf, t) + np.log(2),
        log_tail(stats.f(4, 5000).logpdf, 2000.0),
        1e-6,
    )


def test_the_step_table(sim):
    found = smh.stepwise(FULL, sim, cov_type="HC3")
    text, last = flat(found.summary()), found.results
    assert f"{last.tvalues['x1']:.2f}" in text and f"{last.rsquared:.3f}" in text
    long = (
        smh.stepwise("y ~ .", noise(200, 30, 0), direction="forward", enter=0).summary().as_text()
    )
    assert "Step 30" in long and max(map(len, long.splitlines())) <= 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enter": 2, "remove": 3}, "Make remove at most 2"),
        ({"criterion": "p", "enter": 0.1, "remove": 0.05}, "Make remove at least 0.1"),
        ({"criterion": "p", "enter": 3}, "between 0 and 1"),
        ({"criterion": "aic", "enter": 3}, "no use for enter"),
        ({"criterion": "p", "enter": 2.0}, "got enter=2.0.*criterion='t'"),
        ({"criterion": "p", "remove": 2}, "got remove=2"),
        ({"criterion": "bic", "remove": 2.0}, "Leave out remove="),
        ({"enter": 0.05, "remove": 0.1}, "If these are p-values"),
        ({"enter": "2"}, "must be a number"),
        ({"enter": np.nan}, "must not be negative"),
        ({"keep": "x9"}, "not a term"),
        ({"direction": "up"}, "must be one of"),
        ({"cov_type": "cluster"}, "must be one of"),
    ],
)
def test_refusals(sim, options, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.stepwise(FULL, sim, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enter": 0.05, "remove": 0.05}, "If you mean a p-value"),
        ({"direction": "backward", "enter": 3}, "goes by remove, which is 2 here"),
        ({"direction": "forward", "remove": 1}, "goes by enter, which is 2 here"),
    ],
)
def test_thresholds_that_are_probably_a_slip(sim, options, message):
    with pytest.warns(smh.HeteroWarning, match=message):
        smh.stepwise(FULL, sim, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "enters at |t| > 2 and leaves at |t| < 2"),
        ({"criterion": "p"}, "enters at p < 0.05 and leaves at p > 0.05"),
        ({"criterion": "p", "enter": 0.1}, "enters at p < 0.1 and leaves at p > 0.1"),
        ({"criterion": "p", "remove": 0.01}, "enters at p < 0.01 and leaves at p > 0.01"),
    ],
)
def test_thresholds_that_are_not_given(sim, options, words):
    assert words in flat(smh.stepwise(FULL, sim, **options))


@pytest.mark.parametrize("search", [smh.stepwise, smh.best_subsets])
def test_a_search_on_a_subset_is_the_search_on_those_rows(sim, search):
    rows = sim[sim.x1 > 2]
    expected = search(FULL, rows, groups="g")
    for subset in ("x1 > 2", sim.x1 > 2, rows.index):
        found = search(FULL, sim, groups="g", subset=subset)
        assert found.terms == expected.terms and found.results.nobs == len(rows) < len(sim)
        close(found.results.params, expected.results.params)
    close(found.cross_validate(3, rng=0).table, expected.cross_validate(3, rng=0).table)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_each_steps_test_is_that_of_the_larger_model(sim, cov_type):
    options = {"weights": "w", "cov_type": cov_type, "enter": 0, "remove": 0}
    steps = smh.stepwise("y ~ x1 + x2 + x3", sim, **options).steps
    for size, step in steps.iterrows():
        formula = "y ~ " + " + ".join(steps.term.iloc[:size])
        larger = smf.wls(formula, sim, weights=sim.w).fit(cov_type=cov_type, use_t=True)
        close([step.t, step.pvalue], [abs(larger.tvalues[step.term]), larger.pvalues[step.term]])
    assert len(steps) == 3

"""Habits from R and pandas get the intended meaning, or a message with our spelling."""

import numpy as np
import pytest

import sm_hetero as smh
from tests.support import close, same_fit


@pytest.mark.parametrize(
    "options",
    [
        {"groups": "1|Region"},
        {"groups": "~1|Region"},
        {"variance": "~1|Region"},
        {"variance": "X1 | Region"},
        {"formula": "Y ~ X1 | Region", "groups": "Region"},
        {"formula": "Y ~ X1 + X2 | Region", "groups": "Region"},
        {"formula": "Y ~ X1 + (1 | Region)", "groups": "Region"},
    ],
)
def test_a_bar_is_quoted_and_our_spelling_given(edu, options):
    with pytest.raises(smh.DataError, match=r"""'\|' does not mean.*groups=".*absorb=\""""):
        smh.fgls(data=edu, **{"formula": "Y ~ X1"} | options)


def test_a_bar_between_conditions_is_or(edu):
    either = (edu.Region == 1) | (edu.X1 > 5000)
    ours = smh.fgls("Y ~ X1", edu, groups="(Region == 1) | (X1 > 5000)").fit()
    same_fit(ours, smh.fgls("Y ~ X1", edu, groups=either).fit())


@pytest.mark.parametrize("square", ["X1**2", "X1*X1", "X1:X1"])
def test_a_square_warns_in_a_formula_and_is_the_square_in_on(edu, square):
    with pytest.warns(smh.HeteroWarning, match=r"write I\(X1\*\*2\)"):
        res = smh.ols(f"Y ~ X1 + {square}", edu).fit()
    close(res.breusch_pagan(on=square).statistic, res.breusch_pagan(on=edu.X1**2).statistic)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("poly(X1, 2)", r"x \+ I\(x\*\*2\)"),
        ("factor(Region)", r"C\(g\)"),
        ("as.factor(Region)", r"C\(g\)"),
        ("partner.status", r"Q\('partner.status'\)"),
        ("(X1 + X2) | Region", 'absorb="g"'),
        ("x.1", r"Q\('x.1'\)"),
        ("(X1 + X2)^2", r"is \(a \+ b\)\*\*2"),
        ("I(X1 > 4000 and Region == 1)", r"write \(a > 1\) & \(b < 2\)"),
        ("I(X1 > 4000 & Region == 1)", r"write \(a > 1\) & \(b < 2\)"),
        ("I(Region in [1, 2])", r"a.isin\(\[1, 2\]\)"),
        ("Q(name)", "a name in quotes"),
        ("I(X1^2)", r"\^ is not a power"),
        ("I(2^Region)", r"\^ is not a power"),
    ],
)
def test_r_spellings_are_answered_with_ours(edu, term, message):
    with pytest.raises(smh.DataError, match=message):
        smh.ols(f"Y ~ {term}", edu.assign(**{"partner.status": edu.Region}))


@pytest.mark.parametrize(
    "query",
    [
        "(X1>4000) & Region==1",
        "X1>4000 and Region==1",
        "Region in [1,2]",
        "Region not in [1, 2] | X1 > 5000",
        "Region == [1, 3]",
        "4000 < X1 <= 5000",
        "not Region == 1",
        "Region == (1, 3)",
        "text != 'NY'",
        "nullable != 305",
        "(Region & Region - 1) == 0",
        "~(gappy > 300)",
        "gappy != 300",
        "`urban share` > 600",
        "X1 > @limit",
        "State.str.startswith('M') or index < 10",
        "log(X1) > 8.4",
    ],
)
def test_a_subset_selects_the_rows_that_query_does(edu, query):
    data = edu.assign(gappy=edu.X2.mask(edu.index % 4 == 0), **{"urban share": edu.X3})
    data["nullable"], data["text"] = data.gappy.astype("Int64"), edu.State[5:].astype("string")
    data, limit = data.sample(frac=1, random_state=0), np.median(edu.X1)  # noqa: F841
    expected = data.query(query, engine="python").index
    assert smh.ols("Y ~ X1", data, subset=query).fit().resid.index.equals(expected)
    assert smh.ols("Y ~ X1", data, subset=query.replace("@", "")).nobs == len(expected)


@pytest.mark.parametrize("query", ["Region = 1", "Region %in% c(1, 2)", "Region > 1 && X1 > 4000"])
def test_a_subset_in_another_language_is_shown_ours(edu, query):
    with pytest.raises(smh.DataError, match="as for DataFrame.query"):
        smh.ols("Y ~ X1", edu, subset=query)


def test_a_square_that_a_refit_adds_does_not_vanish_in_silence(edu):
    with pytest.warns(smh.HeteroWarning, match=r"write I\(X1\*\*2\)"):
        smh.ols("Y ~ X1", edu).fit().refit(". ~ . + X1**2")


def test_nested_groups_are_not_divided_in_silence(edu):
    with pytest.warns(smh.HeteroWarning, match="For b within a, write 'a:b'"):
        smh.fgls("Y ~ X1", edu.assign(half=edu.index % 2 + 1), groups="Region/half")


def test_a_factor_with_too_many_levels_is_pointed_to_absorb():
    data = {"y": np.arange(6000.0), "firm": np.arange(6000) // 2}
    with pytest.raises(smh.DataError, match='absorb="firm"'):
        smh.ols("y ~ C(firm)", data)


@pytest.mark.parametrize(
    ("call", "term"),
    [
        (lambda res, data: smh.ols("Y ~ X1 - X2", data), "X2"),
        (lambda res, data: smh.ols("Y ~ . - Regoin - 1", data), "Regoin"),
        (lambda res, data: res.refit(". ~ . - Region"), "Region"),
        (lambda res, data: res.breusch_pagan(on="X1 - X2"), "X2"),
    ],
)
def test_a_minus_that_takes_nothing_away_warns(edu, call, term):
    res = smh.ols("Y ~ X1 + C(Region)", edu).fit()
    with pytest.warns(smh.HeteroWarning, match=f"'- {term}' takes a term away"):
        call(res, edu.drop(columns="State"))


@pytest.mark.parametrize(
    "terms",
    ["X1 * X2 - X2:X1 - 1", "-1 + I(X1 - X2)", ". - State - X3", "(X1 + X2) ** 2 - (X1 + X3)"],
)
def test_a_minus_that_has_a_term_to_take_is_silent(edu, terms):
    assert "X3" not in smh.wls(f"Y ~ {terms}", edu, weights="X3").exog_names

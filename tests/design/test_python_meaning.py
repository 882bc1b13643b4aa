"""An expression means what Python says, and a row is judged by its value."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import close, printed, same_fit


def test_an_array_from_the_scope_is_indexed_by_position(edu):
    d = edu.sort_values("X1")
    inc = d.X1.to_numpy(float)  # noqa: F841
    printed(smh.ols("Y ~ I(inc / inc[0])", d).fit().params.iloc[1], "199.62")


def test_a_gap_that_is_filled_drops_no_row(edu):
    edu["x"] = edu.X1.mask(edu.index < 5)
    formula = "Y ~ center(x.fillna(4500))"
    same_fit(smh.ols(formula, edu).fit(), smf.ols(formula, edu).fit())


def test_an_unused_column_of_a_frame_in_scope_drops_no_row(edu):
    d = edu.assign(unused=edu.X2.mask(edu.index < 5))
    assert smh.ols("Y ~ I(d.X1 > 4500)", d).nobs == 50


def test_a_lag_is_taken_before_rows_are_dropped(edu):
    edu["Y"] = edu.Y.mask(edu.index % 5 == 2)
    printed(smh.ols("Y ~ center(X1.shift(1).bfill())", edu).fit().params.iloc[1], "0.0580")


def test_a_comparison_is_missing_where_its_operand_is(edu):
    edu["x"] = edu.X1.mask(edu.index == 10)
    res = smh.ols("Y ~ I(x.shift(1) > 4500)", edu).fit()
    assert res.resid.index.equals(edu.index.drop([0, 11]))


def test_a_column_may_be_called_q(edu):
    data = edu.rename(columns={"Y": "Q", "X1": "P"})
    printed(smh.ols("np.log(Q) ~ np.log(P)", data).fit().params, "-2.0066 0.9049")
    ours = smh.wls("Q ~ Q('P')", data, weights="1 / Q", subset="Q > 250").fit()
    rows = edu[edu.Y > 250]
    same_fit(ours, smf.wls("Y ~ X1", rows, weights=1 / rows.Y).fit())


@pytest.mark.parametrize("name", ["debt", "finance", "mean", "isna", "power"])
def test_zero_over_zero_is_refused_whatever_the_name(edu, name):
    data = edu.assign(**{name: edu.X1.mask(edu.index == 3, 0), "b": edu.X2.mask(edu.index == 3, 0)})
    with pytest.raises(smh.DataError, match=r"undefined in row 3\."):
        smh.ols(f"Y ~ I({name} / b)", data)


@pytest.mark.parametrize(
    "term", ["I((Region & 1)*X1)", "I(Region ^ 1)", "X1.apply(round)", "patsy.builtins.C(Region)"]
)
def test_what_patsy_accepts_is_accepted(edu, term):
    x = patsy.dmatrix(term, edu, return_type="dataframe")
    model = smh.ols(f"Y ~ {term}", edu)
    assert model.exog_names == list(x)
    close(model.exog, x)


@pytest.mark.parametrize("given", [None, dict])
def test_an_array_is_regressed_on_its_own_lag(edu, given):
    y = edu.Y.to_numpy(float)
    res = smh.ols("y[1:] ~ y[:-1]", given and given(y=y)).fit()
    close(res.params[::-1], np.polyfit(y[:-1], y[1:], 1))


def test_a_lookup_series_stays_a_lookup(edu):
    # By chance it has the labels of the rows.
    cost = pd.Series(np.sqrt(np.arange(50.0)))[::-1]  # noqa: F841
    res = smh.ols("Y ~ Region.map(cost)", edu).fit()
    close(res.model.exog[:, 1], np.sqrt(edu.Region))
    close(res.predict({"Region": [4, 9]}), res.params @ np.array([[1, 1], [2, 3]]))


@pytest.mark.parametrize("term", ["I(inc / inc[0])", "I(X2 + inc / inc[0])", "I(X2 * inc[::-1])"])
def test_a_subset_leaves_an_array_as_it_is(edu, term):
    d = edu.sort_values("X1")
    inc = d.X1.to_numpy(float)  # noqa: F841
    expected = np.asarray(patsy.dmatrix(term, d))[d.Region > 1]
    close(smh.ols(f"Y ~ {term}", d, subset="Region > 1").exog, expected)


def test_a_series_from_the_scope_keeps_its_own_order_and_length(edu):
    series, d = edu.X2, edu[10:].sample(frac=1, random_state=0)
    x = smh.ols("Y ~ series.shift(1) + I(series / series.mean())", d).exog
    close(x[:, 1:], np.column_stack([series[d.index - 1], d.X2 / series.mean()]))


def test_a_lag_is_taken_within_the_subset_as_in_statsmodels(edu):
    formula, rows = "Y ~ X1.shift(1)", edu.Region != 2
    same_fit(smh.ols(formula, edu, subset=rows).fit(), smf.ols(formula, edu, subset=rows).fit())


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I(a / a.std()) + I(a - a[::-1])",
        "y ~ matrix",
        "np.diff(y) ~ np.diff(center(a))",
        "y[2:] ~ y[1:-1] + center(y[:-2])",
        "y ~ center(steps)[k] + listed",
    ],
)
def test_arrays_in_a_dict_stay_arrays(edu, formula):
    data = {"y": edu.Y, "a": edu.X1, "k": edu.Region, "matrix": edu[["X2", "X3"]]}
    data = {name: column.to_numpy() for name, column in data.items()}
    steps, listed = np.arange(5.0) ** 2, tuple(edu.X3)  # noqa: F841
    y, x = patsy.dmatrices(formula, data)
    res = smh.ols(formula, data).fit()
    close(np.column_stack([res.model.endog, res.model.exog]), np.hstack([y, x]), atol=1e-10)


@pytest.mark.filterwarnings("ignore:.*summarizes the rows")
def test_lags_of_an_array_predict(edu):
    res = smh.ols("y[1:] ~ y[:-1]", {"y": list(edu.Y)}).fit()
    close(
        res.predict({"y": np.array([1.0, 2, 3])}),
        res.params.iloc[0] + res.params.iloc[1] * np.r_[1, 2],
    )


def test_the_response_may_choose_the_rows(edu):
    ours = smh.wls("Y[Region > 1] ~ X1[Region > 1]", edu, weights="X3").fit()
    same_fit(ours, smh.wls("Y ~ X1", edu, weights="X3", subset="Region > 1").fit())
    with pytest.raises(smh.DataError, match="X1 has 50 values, but the data have 49 rows"):
        smh.ols("np.diff(Y) ~ X1", edu)


def test_numbers_that_an_expression_makes_into_text_are_labels(edu):
    same_fit(smh.ols("Y ~ Region.astype(str)", edu).fit(), smf.ols("Y ~ C(Region)", edu).fit())


@pytest.mark.parametrize(
    ("term", "summarizes"),
    [
        *[(term, True) for term in ("I(X1 - X1.mean())", "I(X1 / len(X1))", "I(X1 / X1.iloc[0])")],
        *[(term, True) for term in ("X1.rank()", "I(X1 > np.median(X1))", "spread(X1)")],
        ("X1.groupby(Region).transform('max')", True),
        *[(term, False) for term in ("mean(X1)", "center(X1)", "X1.clip(0, 5000)")],
        *[(term, False) for term in ("X1.diff().fillna(0)", "np.max([X1, 15 * X2], axis=0)")],
    ],
)
def test_a_summary_of_new_rows_is_told_by_its_values(edu, term, summarizes):
    scope = {"mean": lambda x: x / 2, "spread": lambda x: x / np.ptp(x)}
    res = smh.ols(f"Y ~ {term}", edu, eval_env=scope).fit()
    with pytest.warns(smh.HeteroWarning, match="summarizes") if summarizes else nullcontext():
        res.predict(edu[5:15])


def test_a_transform_that_is_passed_as_a_value_is_saved(edu):
    res, file = smh.ols("Y ~ X1.groupby(Region).transform(center)", edu).fit(), io.BytesIO()
    res.save(file)
    with pytest.warns(smh.HeteroWarning, match="summarizes"):
        close(smh.load(io.BytesIO(file.getvalue())).predict(edu), res.fittedvalues)


@pytest.mark.parametrize(
    "term", ["Q(name)", "np.log(Q(names[1]))", "Q(f'X{1 + 1}')", "Q('X' + str(3)) + Q('a Q(b)')"]
)
def test_q_takes_a_computed_name(edu, term):
    data = edu.assign(**{"net income": edu.X1, "a Q(b)": edu.X2})
    name, names = "net income", ["X2", "X3"]  # noqa: F841
    close(smh.ols(f"Y ~ {term}", data).exog, patsy.dmatrix(term, data))


def test_a_computed_name_is_read_once_wherever_it_stands(edu):
    data, y, out, by = edu.drop(columns="State"), "Y", "X3", "Region"  # noqa: F841
    res = smh.fgls("Q(y) ~ . - Q(out)", data, groups="Q(by)", weights="1 / Q(out)").fit()
    same_fit(res, smh.fgls("Y ~ X1 + X2", data, groups="Region", weights="1 / X3").fit())
    out = "X2"  # noqa: F841
    smaller = smh.fgls("Y ~ X1", data, groups="Region", weights="1 / X3").fit()
    same_fit(res.refit(". ~ . - Q(out)"), smaller)

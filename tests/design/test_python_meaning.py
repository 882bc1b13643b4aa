"""An expression means what Python says, and a row is judged by its value."""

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
    "term", ["I((Region & 1)*X1)", "X1.apply(round)", "patsy.builtins.C(Region)"]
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

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close, flat, same_fit


def test_one_mask_covers_every_input(sim):
    holes = sim.copy()
    for row, column in enumerate(["y", "x1", "g", "w", "x3"]):
        holes.loc[row, column] = None
    for options, lost in (({"groups": "g"}, [0, 1, 2, 3]), ({"variance": "x3"}, [0, 1, 3, 4])):
        res = smh.fgls("y ~ center(x1)", holes, weights="w", **options).fit()
        same_fit(res, smh.fgls("y ~ center(x1)", sim.drop(lost), weights="w", **options).fit())
        assert res.resid.index.equals(sim.index.drop(lost))
        assert "1 row dropped for missing w: 3." in flat(res.summary())


def test_series_are_aligned_by_index(sim):
    shuffled = sim.sample(frac=1, random_state=0)
    expected = smh.fgls("y ~ x1", sim[5:], groups="g", weights="w").fit()
    same_fit(smh.fgls("y ~ x1", sim[5:], groups=shuffled.g, weights=shuffled.w).fit(), expected)
    arrays = smh.FGLS(shuffled.y, sim[5:][["x1"]].assign(one=1), groups=shuffled.g, weights=sim.w)
    close(arrays.fit().params[::-1], expected.params)


def test_a_series_that_cannot_be_aligned_is_refused(sim):
    with pytest.raises(smh.DataError, match="no entry for rows 0 and 1"):
        smh.wls("y ~ x1", sim, weights=sim.w[2:])
    with pytest.raises(smh.DataError, match="repeats labels"):
        smh.wls("y ~ x1", sim, weights=sim.w.set_axis([0] * len(sim)))
    with pytest.raises(smh.DataError, match="weights has 3 values, but the data have 91 rows"):
        smh.wls("y ~ x1", sim, weights=[1, 2, 3])


def test_a_zero_weight_deletes_its_row(sim):
    sim.loc[sim.g == "c", "w"] = 0
    sim.loc[sim.g == "c", "x1"] = np.inf
    rest = sim[sim.g != "c"]
    ours, theirs = (
        smh.wls("y ~ g + x1", sim, weights="w").fit(),
        smf.wls("y ~ g + x1", rest, weights=rest.w).fit(),
    )
    same_fit(ours, theirs)
    close([ours.llf, ours.df_resid], [theirs.llf, theirs.df_resid])
    assert "dropped for zero weight" in flat(ours.summary())


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("w", -1, "negative in row 7"),
        ("w", np.inf, "w is infinite in row 7"),
        ("y", -np.inf, "y is infinite in row 7"),
        ("x1", np.inf, "x1 is infinite in row 7"),
        ("x3", np.inf, "x3 is infinite in row 7"),
    ],
)
def test_unusable_values_are_named(sim, column, value, message):
    sim.loc[7, column] = value
    with pytest.raises(smh.DataError, match=message):
        smh.fgls("y ~ x1", sim, variance="x3", weights="w")


def test_missing_can_raise(sim):
    sim.loc[4, "x1"] = np.nan
    with pytest.raises(smh.DataError, match="x1 is missing in row 4"):
        smh.ols("y ~ x1", sim, missing="raise")


def test_a_comparison_with_a_missing_value_is_missing(sim):
    sim.loc[4, "x1"] = np.nan
    same_fit(smh.ols("y ~ I(x1 > 5)", sim).fit(), smf.ols("y ~ I(x1 > 5)", sim.dropna()).fit())
    assert smh.ols("y ~ x1.fillna(0) + x2.shift(1)", sim).nobs == len(sim) - 1


@pytest.mark.parametrize(
    "subset",
    [
        lambda edu: "State != 'AK'",
        lambda edu: edu.State != "AK",
        lambda edu: (edu.State != "AK")[::-1],
        lambda edu: list(edu.State != "AK"),
        lambda edu: edu.index.drop(48),
        lambda edu: [*range(48), 49],
    ],
)
def test_subset(edu, regional, subset):
    same_fit(smh.fgls(EDU, edu, groups=edu.Region.to_numpy(), subset=subset(edu)).fit(), regional)


def test_too_few_rows(edu):
    with pytest.raises(smh.DataError, match="Too few rows: 4 for 4 coefficients"):
        smh.ols(EDU, edu[:4]).fit()
    with pytest.raises(smh.DataError, match="No rows are left"):
        smh.ols(EDU, edu[:0])
    with pytest.raises(smh.DataError, match="X1 is missing in every row"):
        smh.ols(EDU, edu.assign(X1=np.nan))


def test_the_callers_data_is_neither_changed_nor_relied_on(sim):
    before, extra = sim.copy(), sim.x2.to_numpy()  # noqa: F841
    model = smh.fgls("y ~ x1 + extra", sim, groups="g", weights="w")
    first = model.fit()
    first.diagnose()
    pd.testing.assert_frame_equal(sim, before)
    sim.loc[:, ["y", "x1", "w"]] = 1.0
    same_fit(model.fit(), first)


def test_crossed_groups(sim):
    sim["high"] = sim.x1 > 5
    expected = smh.fgls("y ~ x1", sim, groups=sim.g + sim.high.astype(str)).fit()
    for groups in (["g", "high"], "g:high", sim[["g", "high"]], ["g", "x1 > 5"]):
        res = smh.fgls("y ~ x1", sim, groups=groups).fit()
        same_fit(res, expected)
        close(res.predict_variance(sim[:9]), expected.fitted_variance[:9])
    assert res.variance_table().index[1] == ("a", True)


def test_a_series_is_matched_by_position_where_the_data_have_no_index(sim):
    rows = sim.sort_values("x1")
    expected = smh.fgls("y ~ x1", rows, groups="g", weights="w").fit()
    x = np.column_stack([np.ones(len(rows)), rows.x1])
    options = {"groups": rows.g, "weights": rows.w}
    same_fit(smh.FGLS(rows.y.to_numpy(), x, **options).fit(), expected)
    same_fit(smh.fgls("y ~ x1", rows.to_dict("list"), **options).fit(), expected)


@pytest.mark.parametrize("subset", [None, "x1 > 2"])
def test_a_longer_series_in_scope_is_a_column_not_a_constant(sim, subset):
    other = sim.x2[sim.x1 > 2] if subset else sim.x2  # noqa: F841
    res = smh.ols("y ~ other", sim[:60], subset=subset).fit()
    expected = smh.ols("y ~ x2", sim[:60], subset=subset).fit()
    close(res.predict({"other": [100, 200]}), expected.predict({"x2": [100, 200]}))


@pytest.mark.parametrize(
    "term",
    ["I(abs(x2) > 1)", "x2.between(0, 1)", "np.where(flag, 1, 0)", "I(~flag)", "I(flag + big)"],
)
def test_a_condition_on_a_missing_value_is_missing(sim, term):
    sim = sim.assign(flag=sim.x2 > 0, big=sim.x1 > 5)
    holes = sim.astype({"flag": "boolean"})
    holes.loc[:4, ["x2", "flag"]] = None
    same_fit(smh.ols(f"y ~ {term}", holes).fit(), smf.ols(f"y ~ {term}", sim[5:]).fit())


@pytest.mark.parametrize("condition", ["(x1 > 5) | (x2 > 0)", "x2.isna() | (x2 > 0)"])
def test_a_subset_means_what_it_does_in_pandas(sim, condition):
    sim.loc[:20, "x2"] = np.nan
    assert smh.ols("y ~ x1", sim, subset=condition).nobs == len(
        sim.query(condition, engine="python")
    )


def test_a_subset_of_repeated_labels_is_refused(sim):
    with pytest.raises(smh.DataError, match="repeats index labels"):
        smh.ols("y ~ x1", sim, subset=np.arange(len(sim)) % 2)


def test_masked_values_are_missing(sim):
    y, x = (np.ma.masked_array(sim[name], sim.index == row) for row, name in enumerate(["y", "x1"]))
    same_fit(smh.OLS(y, x).fit(), smh.OLS(sim.y[2:], sim.x1[2:]).fit())


def test_groups_by_a_condition_with_arithmetic(sim):
    expected = smh.fgls("y ~ x1", sim, groups=sim.x1 * sim.w > 8).fit()
    for groups in ("x1 * w > 8", ["x1 > 0", sim.x1 * sim.w > 8]):
        same_fit(smh.fgls("y ~ x1", sim, groups=groups).fit(), expected)


def test_later_edits_do_not_reach_a_fit(sim):
    shift = [1.0]
    res = smh.ols("y ~ I(x1 - shift[0])", sim).fit()
    before = res.breusch_pagan(on="x3").statistic, res.predict({"x1": 3}).item()
    sim.loc[:20, "x3"], shift[0] = 5.0, 9.0
    assert (res.breusch_pagan(on="x3").statistic, res.predict({"x1": 3}).item()) == before

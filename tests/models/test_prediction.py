import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sm_hetero as smh
from tests.support import EDU, close


@pytest.mark.parametrize("count", [1, 4, 7])
def test_each_interval_uses_its_own_groups_variance(regional, by_hand, no_ak, count):
    rows = np.arange(0, 49, 7)[:count]
    frame = regional.get_prediction(no_ak.iloc[rows]).summary_frame(alpha=0.1)
    close(frame, by_hand.get_prediction().summary_frame(alpha=0.1).iloc[rows])
    assert frame.index.equals(no_ak.index[rows])


def test_one_row_as_a_dict_or_a_series(regional, no_ak):
    expected = regional.get_prediction(no_ak[3:4]).summary_frame()
    for row in (no_ak.loc[3], no_ak.loc[3].to_dict()):
        close(regional.get_prediction(row).summary_frame(), expected)


def test_known_weights_are_looked_up_or_asked_for(sim):
    new = pd.DataFrame({"x1": [2.0, 30.0, 4.0], "w": [1.0, 4.0, 9.0]})
    theirs = smf.wls("y ~ x1", sim, weights=1 / sim.w).fit()
    expected = theirs.get_prediction(new, weights=1 / new.w).summary_frame()
    named = smh.wls("y ~ x1", sim, weights="1 / w").fit()
    close(named.get_prediction(new).summary_frame(), expected)
    with pytest.raises(smh.DataError, match="add what 1 / w needs"):
        named.get_prediction(new[["x1"]])
    # This Series is still named w, but is not the column w.
    unnamed = smh.wls("y ~ x1", sim, weights=1 / sim.w).fit()
    with pytest.raises(smh.DataError, match="pass weights="):
        unnamed.get_prediction(new)
    for weights in (1 / new.w[::-1], "1 / w", list(1 / new.w)):
        close(unnamed.get_prediction(new, weights=weights).summary_frame(), expected)
    with pytest.raises(smh.DataError, match="positive, finite weight"):
        unnamed.get_prediction(new, weights=0)


def test_groups_given_as_values(regional, no_ak):
    x = no_ak.assign(const=1)[["const", "X1", "X2", "X3"]]
    res = smh.FGLS(no_ak.Y, x, groups=no_ak.Region).fit()
    with pytest.raises(smh.DataError, match="pass groups="):
        res.get_prediction(x[:4])
    expected = regional.get_prediction(no_ak[:4]).summary_frame()
    for new, groups in ((x[:4].iloc[:, ::-1], no_ak.Region), (x[:4].to_numpy(), 1)):
        close(res.get_prediction(new, groups=groups).summary_frame(), expected)
    with pytest.raises(smh.DataError, match="Is the constant missing"):
        res.predict(np.ones((2, 3)))


def test_an_unseen_level_or_group_is_named(regional, no_ak):
    new = no_ak[:2].assign(Region=[1, 9])
    with pytest.raises(smh.DataError, match="Region has the unknown value 9 in row 1"):
        regional.get_prediction(new)
    with pytest.raises(smh.DataError, match=r"C\(Region\) has the unknown value 9"):
        smh.ols("Y ~ C(Region)", no_ak).fit().predict(new)
    with pytest.raises(smh.DataError, match="add the column 'Region'"):
        regional.get_prediction(new.drop(columns="Region"))


def test_a_missing_input_keeps_its_row_and_is_reported(regional, no_ak):
    new = no_ak[:3].assign(X1=[4000, None, 4000], Region=[1, 1, None])
    with pytest.warns(smh.HeteroWarning, match="NaN in rows 1 and 2"):
        frame = regional.get_prediction(new).summary_frame()
    assert frame["mean"].isna().tolist() == [False, True, False]
    assert frame.obs_ci_lower.isna().tolist() == [False, True, True]


def test_the_variance_function_is_checked_at_new_rows(sim):
    res = smh.fgls("y ~ x1", sim, variance=smh.LinearSD("x1")).fit()
    with pytest.raises(smh.EstimationError, match="not positive and finite in row 1"):
        res.predict_variance({"x1": [5, -50]})


def test_a_prediction_that_collinear_data_cannot_give(edu):
    with pytest.warns(smh.CollinearityWarning):
        res = smh.ols(EDU, edu.assign(X3=edu.X1 - edu.X2)).fit()
    with pytest.warns(smh.HeteroWarning, match="do not determine"):
        res.predict(edu[:1])


def test_intervals_survive_an_ill_conditioned_design():
    data = pd.DataFrame({"t": np.arange(1990.0, 2021), "y": np.sin(np.arange(31))})
    raw = smh.ols("y ~ t + I(t**2) + I(t**3)", data).fit()
    centred = smf.ols("y ~ bs(t, df=3)", data).fit()
    close(raw.get_prediction(data).se_mean, centred.get_prediction(data).se_mean, 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w / w.sum()"},
        {"groups": "x1 > x1.median()"},
        {"variance": "I(x3 - np.mean(x3))"},
    ],
)
def test_a_summary_of_the_rows_is_not_recomputed_in_silence(sim, options):
    res = smh.fgls("y ~ x1", sim, **options).fit()
    with pytest.warns(smh.HeteroWarning, match="summarizes the rows"):
        res.get_prediction(sim[:2])


def test_weights_as_one_column_of_a_frame(sim):
    res = smh.wls("y ~ x1", sim, weights="w").fit()
    close(res.get_prediction(sim[:2], weights=sim[["w"]]).se_obs, res.get_prediction().se_obs[:2])


def test_estimated_weights_cannot_be_counted_twice(regional):
    with pytest.raises(smh.HeteroError, match="for known weights"):
        regional.get_prediction(weights=regional.model.weights)


def test_labelled_rows_of_an_array_model_are_matched_by_name(sim):
    res = smh.FGLS(sim.y, sim[["x1", "x2"]], variance=sim[["x1", "x3"]]).fit()
    for row in (sim[["x2", "x1"]].iloc[0], {"x2": sim.x2[0], "x1": sim.x1[0]}):
        close(res.predict(row), res.fittedvalues[:1])
    close(res.predict_variance(sim[:2], z=sim[["x3", "x1"]]), res.fitted_variance[:2])


def test_the_band_for_a_mean_of_replicates_has_its_groups_df(no_ak):
    res = smh.fgls("Y ~ C(Region)", no_ak, groups="Region").fit("reml", cov_type="kenward-roger")
    band = res._predictor.band(None, replicates=3)
    by_region = no_ak.groupby("Region").Y
    variance, size = by_region.transform("var"), by_region.transform("size")
    close(
        band.margin(0.05),
        stats.t.isf(0.05, size - 1) * np.sqrt(variance / 3 + variance / size),
        1e-6,
    )


def test_a_pickled_prediction_keeps_its_intervals(regional):
    prediction = regional.get_prediction()
    close(pickle.loads(pickle.dumps(prediction)).summary_frame(), prediction.summary_frame())

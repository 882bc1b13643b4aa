"""A refit equals the fit that a user would have written out."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.models.refit_function import refit
from tests.support import EDU, close, flat, same_fit

CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


@pytest.fixture
def data(sim):
    sim = sim.assign(firm=sim.index // 7, year=sim.index % 7)
    sim.loc[[3, 40], "x2"] = np.nan
    return sim.set_axis(sim.index * 10).sample(frac=1, random_state=0)


def same_inference(ours, expected):
    same_fit(ours, expected, 1e-8)
    close(ours.pvalues, expected.pvalues, 1e-6)
    assert (ours.cov_type, ours.use_t) == (expected.cov_type, expected.use_t)


def test_the_textbook_study_step_by_step(edu, by_hand):
    res = smh.ols("Y ~ X1+X2", edu).fit().refit(". ~ . + X3").refit(drop=48).refit(groups="Region")
    same_fit(res, by_hand)
    assert isinstance(res, smh.FGLSResults)
    assert "1 row dropped for refit(drop=...): 48." in flat(res.summary())
    for removal in ({"variance": None}, {"groups": None}):
        plain = res.refit(**removal)
        same_fit(plain, smf.ols(EDU, edu.drop(48)).fit())
        assert isinstance(plain, smh.OLSResults)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"formula": "np.abs(y) ~ x1 * x2"},
        {"variance": smh.Power("x1")},
        {"weights": None},
        {"weights": "1 / x1"},
        {"subset": "firm < 9"},
        {"subset": None},
        {"method": "twostep"},
        {"cov_kwds": {"groups": "year"}},
        {"use_t": True},
        {"tol": 0.1},
    ],
    ids=str,
)
def test_one_argument_changes_and_the_others_carry_over(data, change):
    def fit(formula, variance, weights, subset, **options):
        return smh.fgls(formula, data, variance=variance, weights=weights, subset=subset).fit(
            **options
        )

    call = {"formula": "y ~ x1 + x2", "variance": "g", "weights": "w", "subset": "firm > 1"}
    call |= {"method": "reml", **CLUSTER}
    same_inference(fit(**call).refit(**change), fit(**call | change))


@pytest.mark.parametrize("form", [lambda column: column * 1, np.array, list])
@pytest.mark.parametrize("arrays", [False, True])
def test_inputs_that_came_as_values_follow_the_rows(data, form, arrays):
    def fit(rows):
        inputs = {"groups": form(rows.g.rename(None)), "weights": form(rows.w * 2)}
        keywords = {"groups": form(rows.firm + 1), "time": form(rows.year + 1), "maxlags": 2}
        if arrays:
            model = smh.FGLS(rows.y, sm.add_constant(rows[["x1", "x2"]]), **inputs)
        else:
            model = smh.fgls("y ~ x1 + x2", rows, **inputs)
        return model.fit(cov_type="hac-panel", cov_kwds=keywords)

    res = fit(data).refit(drop=[100, 30]).refit(drop=550)
    same_inference(res, fit(data.drop([100, 30, 550])))


def test_rows_stay_out_until_a_subset_chooses_again(data):
    res = smh.ols("y ~ x1 + x2", data).fit()
    smaller = res.refit(". ~ . - x2")
    same_fit(smaller, smf.ols("y ~ x1", data.dropna()).fit())
    assert res.compare_f_test(smaller)[2] == 1
    same_fit(smaller.refit(drop=0).refit(subset=None), smf.ols("y ~ x1", data).fit())


def test_new_data(data):
    def fit(frame):
        return smh.fgls("y ~ x1 + x2", frame, groups="g", weights="w", subset="x1 > 2").fit(
            **CLUSTER
        )

    other = data[::-1].fillna(0).assign(firm=data.year, y=data.y**2)
    label = data.x1.idxmax()
    same_inference(fit(data).refit(drop=label).refit(data=other), fit(other.drop(label)))


def test_a_new_covariance_type_has_its_own_default_and_keeps_the_clusters(data):
    model = smh.ols("y ~ x1", data)
    same_inference(model.fit().refit(cov_type="HC3"), model.fit(cov_type="HC3"))
    same_inference(model.fit(**CLUSTER).refit(cov_type="nonrobust"), model.fit())
    jackknife = CLUSTER | {"cov_type": "cluster-jk", "use_t": True}
    same_inference(
        model.fit(**CLUSTER, use_t=True).refit(cov_type="cluster-jk"), model.fit(**jackknife)
    )


def test_names_mean_what_they_did_in_the_fit(edu):
    def fit():
        def halve(x):
            return x / 2

        k = 2  # noqa: F841
        return smh.ols("Y ~ halve(X1) + I(X2**k)", edu).fit()

    k = 3  # noqa: F841
    close(fit().refit(drop=0).params, smf.ols("Y ~ I(X1/2) + I(X2**2)", edu[1:]).fit().params)
    close(fit().refit("Y ~ I(X2**k)").params, smf.ols("Y ~ I(X2**3)", edu).fit().params)


def test_plain_arrays(edu, by_hand):
    res = smh.OLS(edu.Y.to_numpy(), sm.add_constant(edu[["X1", "X2", "X3"]].to_numpy())).fit()
    weighted = res.refit(drop=48, groups=edu.Region.to_numpy())
    same_fit(weighted, by_hand)
    assert isinstance(weighted.params, np.ndarray)
    same_fit(res.refit(subset=(edu.State != "AK").to_numpy(), groups=edu.Region), by_hand)


def test_loaded_results(data):
    res, file = smh.fgls("y ~ x1", data, groups="g", subset="firm > 1").fit(**CLUSTER), io.BytesIO()
    res.save(file)
    loaded = smh.load(io.BytesIO(file.getvalue()))
    for change in ({"formula": "~ . + x2", "drop": 500}, {"data": data[5:]}):
        same_inference(loaded.refit(**change), res.refit(**change))


@pytest.mark.parametrize("arrays", [False, True])
def test_results_of_statsmodels(data, arrays):
    def fit(rows):
        rows = rows.dropna()
        if arrays:
            model = sm.WLS(rows.y, sm.add_constant(rows[["x1", "x2"]]), rows.w)
        else:
            model = smf.wls("y ~ x1 + x2", rows, weights=rows.w)
        return model.fit(cov_type="cluster", cov_kwds={"groups": rows.firm}, use_t=True)

    same_inference(refit(fit(data), drop=[100, 200]), fit(data.drop([100, 200])))


def test_labels_of_any_kind(edu, no_ak):
    expected = smf.ols(EDU, no_ak).fit()
    dates = pd.date_range("2020-01-01", periods=50)
    for frame, drop in [
        (edu.set_index("State"), "AK"),
        (edu.set_index(["Region", "State"]), (4, "AK")),
        (edu.set_index(["Region", "State"]), [(4, "AK")]),
        (edu.set_axis(dates), "2020-02-18"),
        (edu, edu.index[edu.State == "AK"]),
    ]:
        same_fit(smh.ols(EDU, frame).fit().refit(drop=drop), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drop": "AK"}, "'AK', not in the data's index"),
        ({"drop": [True] * 50}, "takes index labels"),
        ({"covtype": "HC3"}, "no argument 'covtype'. Did you mean 'cov_type'"),
        ({"formula": pd.DataFrame()}, r"refit\(data=...\)"),
        ({"subset": None}, "Pass weights= again"),
        ({"subset": None, "weights": None}, "Pass cov_kwds= again"),
        ({"method": "reml"}, "With known weights"),
    ],
)
def test_bad_requests(edu, change, message):
    model = smh.wls(EDU, edu, weights=edu.X1 * 2, subset="Region > 1")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": edu.X2 % 9})
    with pytest.raises(smh.HeteroError, match=message):
        res.refit(**change)


def test_what_cannot_be_refitted(edu, regional):
    with pytest.raises(smh.HeteroError, match="built from arrays"):
        smh.OLS(edu.Y, edu.X1).fit().refit("Y ~ X2")
    regional.remove_data()
    with pytest.raises(smh.HeteroError, match="remove_data"):
        regional.refit()

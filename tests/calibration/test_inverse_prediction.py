"""Reading a curve backwards."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import sm_hetero as smh
from tests.calibration.twin import by_reml, classical, edges, standards
from tests.support import book, close, printed

DATA = standards()
FULL = DATA.dropna()
QUADRATIC = "y ~ x + I(x**2)"
NUMBERS = ["estimate", "se", "lower", "upper"]


class Logistic(smh.VarianceFunction):
    """A user's own function, which levels off."""

    def fit(self, z, resid):
        return np.array([np.mean(resid**2 / self.variance([1.0], z))])

    def variance(self, params, z):
        return params[0] * (1 + 3000 / (1 + np.exp(6 - z[:, 1] / 40)))


def test_din_32645():
    res = smh.ols("y ~ x", book("din32645")).fit()
    table = res.inverse_prediction(3500, alpha=0.01, method="delta")
    printed(table[NUMBERS], "0.105479 0.022156 0.031137 0.179822")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("library", [smh, smf])
def test_a_line_equals_the_closed_forms(library, sign):
    data, readings, counts = FULL.assign(y=sign * FULL.y), sign * np.array([90, 1200]), [3, 1]
    x, y, w = data.to_numpy().T
    pairs = list(zip(readings, counts, strict=True))
    table = smh.inverse_prediction(library.ols("y ~ x", data).fit(), readings, counts, 0.1)
    close(table[NUMBERS], [classical(x, y, w**0, r, m, 0.1) for r, m in pairs], 1e-9)
    res = library.wls("y ~ x", data, weights=w).fit()
    table = smh.inverse_prediction(res, readings, counts, weights=2e-4)
    close(table[NUMBERS], [classical(x, y, w, r, 2e-4 * m) for r, m in pairs], 1e-9)


FITS = {
    "two components": lambda: by_reml(DATA),
    "sd": lambda: by_reml(DATA, smh.LinearSD("x")),
    "power of the mean": lambda: smh.fgls(QUADRATIC, DATA, variance=smh.Power("_fitted")).fit(),
    "own regressors": lambda: smh.fgls("y ~ x", DATA, variance=smh.LinearSD()).fit("reml"),
    "loo": lambda: smh.fgls(QUADRATIC, DATA, variance=smh.Power("x")).fit("loo"),
    "refitted": lambda: smh.fgls(QUADRATIC, DATA, variance=smh.Power("x")).fit(cov_type="HC-FGLS"),
    "user's own": lambda: smh.fgls(QUADRATIC, DATA, variance=Logistic("x")).fit(),
    "two ranges": lambda: smh.fgls(QUADRATIC, DATA, groups="I(x > 3)").fit(),
    "robust": lambda: smh.wls(QUADRATIC, DATA, weights="1/(25+x**2)").fit(cov_type="HC2-BM"),
    "normal": lambda: smh.wls("y ~ 0 + x", DATA, weights="1/(25+x**2)").fit(use_t=False),
    "broken line": lambda: smh.wls("y ~ x + I(x > 50):I(x - 50)", DATA, weights="1/x").fit(),
    "theirs, robust": lambda: smf.ols("y ~ center(x) + np.sqrt(x + 50)", FULL).fit(cov_type="HC3"),
    "theirs, spline": lambda: smf.ols("y ~ cr(x, df=3) - 1", FULL).fit(),
}


@pytest.mark.filterwarnings("ignore::sm_hetero.CollinearityWarning")
@pytest.mark.parametrize("name", FITS)
def test_the_limits_are_where_the_fits_own_band_meets_the_reading(name):
    res = FITS[name]()
    for reading in (60.0, 600.0):
        row = smh.inverse_prediction(res, reading, alpha=0.1).iloc[0]
        close([edges(res, row.lower, 0.1)[1], edges(res, row.upper, 0.1)[0]], reading, 1e-9)
        near = res.get_prediction(pd.DataFrame({"x": row.estimate + np.array([-1e-3, 0, 1e-3])}))
        slope = (near.predicted_mean[2] - near.predicted_mean[0]) / 2e-3
        close([near.predicted_mean[1], near.se_obs[1] / slope], [reading, row.se], 1e-7)
        delta = smh.inverse_prediction(res, reading, alpha=0.1, method="delta").iloc[0]
        expected = row.estimate + (edges(res, row.estimate, 0.1) - reading) / slope
        close(delta[["lower", "upper"]], expected, 1e-7)


def test_replicates_divide_only_the_variance_of_the_reading():
    res = smh.wls(QUADRATIC, DATA, weights="1/(25 + x**2)").fit()
    theirs = smf.wls(QUADRATIC, FULL, weights=FULL.w).fit()
    row = res.inverse_prediction(200, replicates=4).iloc[0]
    close(edges(theirs, row.upper, weights=lambda x: 4 / (25 + x**2))[0], 200)


def test_weights_in_the_response_take_the_fitted_one():
    row = smh.wls("y ~ x", DATA, weights="1/y**2").fit().inverse_prediction(200).iloc[0]
    theirs = smf.wls("y ~ x", FULL, weights=1 / FULL.y**2).fit()
    close(edges(theirs, row.upper, weights=lambda x: (theirs.params @ [1, x]) ** -2)[0], 200)


@pytest.mark.parametrize("library", [smh, smf])
def test_logs_of_both_sides(library):
    res, logs = library.ols("np.log(y) ~ np.log(x)", FULL).fit(), np.log(FULL)
    expected = classical(logs.x, logs.y, logs.x**0, np.log(70), 1)
    for readings in (np.log(70), {"y": 70}, pd.DataFrame({"y": [70], "x": 1})):
        row = smh.inverse_prediction(res, readings).iloc[0]
        close(np.log(row[["estimate", "lower", "upper"]].astype(float)), np.delete(expected, 1))
    with pytest.warns(smh.HeteroWarning, match=r"taken as values of np.log\(y\)"):
        smh.inverse_prediction(res, 20)


def test_every_way_to_write_the_model_agrees():
    expected, full = smh.ols(QUADRATIC, DATA).fit().inverse_prediction([90, 700]), FULL
    renamed = FULL.rename(columns={"x": "the amount"})
    for res in (
        sm.OLS(full.y.to_numpy(), np.vander(full.x, 3)).fit(),
        smh.OLS(full.y, pd.DataFrame({"two": 2, "square": full.x**2, "x": full.x})).fit(),
        smh.ols("full.y ~ full.x + I(full.x**2)").fit(),
        smh.ols("y ~ Q('the amount') + I(Q('the amount')**2)", renamed).fit(),
        smf.ols("y ~ standardize(x) + I(x**2)", DATA).fit(),
        pickle.loads(pickle.dumps(smh.ols(QUADRATIC, DATA).fit())),
    ):
        close(smh.inverse_prediction(res, [90, 700]), expected, 1e-8)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (-1, 0), (1, 1e6)])
def test_units_do_not_matter(unit, origin):
    expected = smh.ols("y ~ x", DATA).fit().inverse_prediction([90, 700])
    res = smh.ols("y ~ x", DATA.assign(x=unit * DATA.x + origin, y=1e-7 * DATA.y)).fit()
    table = res.inverse_prediction([90e-7, 700e-7])
    found = np.sort((table[["estimate", "lower", "upper"]] - origin) / unit)
    close(found, expected[["lower", "estimate", "upper"]], 1e-8)
    close(table.se / abs(unit), expected.se, 1e-8)


def test_labels_gaps_and_readings_beyond_the_standards():
    res = by_reml(DATA)
    readings = pd.Series([50, None, 1.0, 1400, 1e5], [*"abcde"], dtype="Float64")
    counts = pd.Series([1, 1, 1, 1, 4], [*"edcba"])
    message = "NaN in row 'b'.*outside.*rows 'c', 'd' and 'e'.*never reaches the reading in row 'e'"
    with pytest.warns(smh.HeteroWarning, match=message):
        table = res.inverse_prediction(readings, counts)
    assert table.index.equals(readings.index) and list(table) == [*NUMBERS, "outside"]
    assert table.outside.tolist() == [False, False, True, True, True]
    assert table.loc[["b", "e"], NUMBERS].isna().all(axis=None) and table.estimate["c"] < 0
    close(table.loc["a"], res.inverse_prediction(50, 4).iloc[0])
    close(edges(res, table.lower["c"])[1], 1.0, 1e-9)
    assert not res.inverse_prediction(res.fittedvalues).outside.any()
    assert res.inverse_prediction([]).shape == (0, 5)
    close(res.inverse_prediction(np.array([[50]]), 4).iloc[0], table.loc["a"])
    close(res.inverse_prediction({"y": [50], "m": [4]}, "m").iloc[0], table.loc["a"])


def test_an_interval_may_pass_where_the_variance_model_ends():
    data = FULL.assign(y=FULL.y + 12 * np.sqrt(FULL.x) * np.cos(np.arange(len(FULL))))
    res, theirs = (
        smh.wls("y ~ x", data, weights="1/x").fit(),
        smf.wls("y ~ x", data, weights=1 / data.x).fit(),
    )
    reading = theirs.params @ [1, 0.6]
    row = res.inverse_prediction(reading).iloc[0]
    assert row.lower < 0
    close(edges(theirs, row.lower, weights=lambda x: np.inf)[1], reading)
    res = smh.fgls("y ~ x", standards(blank=True), variance=smh.LinearSD("np.sqrt(x)")).fit("reml")
    with pytest.warns(smh.HeteroWarning, match="outside"):
        row = res.inverse_prediction(res.params.iloc[0] - 1).iloc[0]
    at = res.get_prediction({"x": [0]}).var_resid + res.t_test([1, row.estimate]).sd ** 2
    close(row.se, np.sqrt(at.item()) / res.params.iloc[1], 1e-5)


@pytest.mark.parametrize("options", [{"weights": "1/x"}, {"variance": "np.log(x)"}])
def test_no_interval_where_a_reading_would_have_no_variance(options):
    res = (smh.wls if "weights" in options else smh.fgls)("y ~ x", DATA, **options).fit()
    with pytest.warns(smh.HeteroWarning, match="no positive variance"):
        row = res.inverse_prediction(-5).iloc[0]
    assert row.estimate < 0 and row[["se", "lower", "upper"]].isna().all()


def test_a_band_that_holds_a_reading_again_further_on():
    x = np.repeat([1.0, 10, 100], 20)
    data = {"x": x, "y": x + 2.5 * x**0.25 * np.cos(np.arange(60))}
    res = smh.fgls("y ~ x", data, variance=smh.Power("x", 0.5)).fit()
    assert edges(res, 1e-12)[0] > -2 > edges(res, 1)[0]
    with pytest.warns(smh.HeteroWarning, match="other values that fit the reading in row 0:"):
        upper = res.inverse_prediction([-2, 1, -20]).upper[0]
    assert upper < 0
    close(edges(res, upper)[0], -2)


def test_a_floor_warns_of_no_row_that_the_user_did_not_give():
    with pytest.warns(smh.HeteroWarning, match="floor"):
        res = smh.fgls("y ~ x", DATA, variance=smh.LinearSD("x", floor=1)).fit("reml")
    lower = res.inverse_prediction(res.fittedvalues.min(), alpha=1e-4).lower[0]
    with pytest.warns(smh.HeteroWarning, match="floor"):
        close(edges(res, lower, 1e-4)[1], res.fittedvalues.min())


def test_a_variance_that_explodes_beyond_the_standards():
    noisy = FULL.assign(y=FULL.x + np.exp(FULL.x / 80) * np.cos(np.arange(len(FULL))))
    res = smh.fgls("y ~ x", noisy, variance="x").fit("reml", cov_type="kenward-roger")
    with pytest.warns(smh.HeteroWarning, match="unbounded"):
        row = res.inverse_prediction(400).iloc[0]
    assert row.upper == np.inf
    close(edges(res, row.lower)[1], 400)


def test_unbounded_intervals():
    noisy = FULL.assign(y=FULL.x * (1 + np.cos(np.arange(len(FULL)))))
    res = smh.wls("y ~ x", noisy, weights="1/x**2").fit()
    with pytest.warns(smh.HeteroWarning, match="unbounded in row 0.*more replicates"):
        row = res.inverse_prediction(100).iloc[0]
    assert row.upper == np.inf and edges(res, 1e9)[0] < 100
    close(edges(res, row.lower)[1], 100)
    assert res.inverse_prediction(100, replicates=9).upper[0] < np.inf

    data = {"x": [1, 2, 3, 4, 5], "y": [2, 5, 1, 6, 4]}
    flat, pvalue = smh.ols("y ~ x", data).fit(), stats.linregress(data["x"], data["y"]).pvalue
    with pytest.warns(smh.HeteroWarning, match=f"unbounded.*too flat.*p = {pvalue:.2g}.*wider"):
        assert flat.inverse_prediction(4).iloc[0, 2:4].tolist() == [-np.inf, np.inf]
    with pytest.warns(smh.HeteroWarning, match="misleading"):
        flat.inverse_prediction(4, method="delta")
    with pytest.warns(smh.HeteroWarning, match="too flat"):
        assert smh.ols("y ~ np.log(x)", data).fit().inverse_prediction(4).lower[0] == 0


def test_the_slope_at_the_very_end_of_a_spline():
    spline, cubic = (smh.ols(f"y ~ {t}", DATA).fit() for t in ("bs(x, 3)", "x + I(x**2) + I(x**3)"))
    ends = cubic.predict({"x": [0.5 + 1e-10, 500 - 1e-10]})
    close(*(res.inverse_prediction(ends, method="delta") for res in (spline, cubic)), 1e-7)


def test_standards_on_an_exact_line():
    res = smf.ols("y ~ x", pd.DataFrame({"x": [1, 2, 3, 4], "y": [3, 5, 7, 9]})).fit()
    close(smh.inverse_prediction(res, 6)[NUMBERS], [[2.5, 0, 2.5, 2.5]], atol=1e-9)


@pytest.mark.filterwarnings("ignore::sm_hetero.CollinearityWarning")
@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: smh.fgls("y ~ x", DATA, groups="x"), "only for the standards.*ConstantPower"),
        (lambda: smh.fgls("y ~ x", DATA, variance="C(x)"), "only for the standards"),
        (lambda: smh.fgls("y ~ x", FULL, variance=smh.Power(FULL.x.to_numpy())), "only for the"),
        (lambda: smh.fgls("y ~ x", DATA, variance="w"), "depends on 'w'"),
        (lambda: smh.fgls("y ~ x", DATA, variance="I(x / x.mean())"), "follow from x alone"),
        (lambda: smh.wls("y ~ x", DATA, weights="w"), "'w' do not follow from x.*own weights="),
        (lambda: smh.wls("y ~ x", DATA, weights="x.max() / x"), "do not follow from x"),
        (lambda: smh.wls("y ~ x", DATA, weights=1 / DATA.x), r"as values.*'1/x\*\*2'"),
        (lambda: smf.wls("y ~ x", FULL, weights=FULL.w), "as values"),
        (lambda: smh.ols("y ~ x + w", DATA), "one numeric predictor.*'x' and 'w'"),
        (lambda: smh.ols("y ~ 1", DATA), "one numeric predictor.*none"),
        (lambda: smh.ols("y ~ C(x)", DATA), "not a curve"),
        (lambda: smh.ols("y ~ x.cumsum()", DATA), "not a curve"),
        (lambda: sm.OLS(FULL.y, FULL[["x", "w"]]), "not the powers of one"),
        (lambda: smh.ols(QUADRATIC, DATA, subset="x < 3"), "too few levels"),
        (lambda: smh.ols("y ~ I((x - 200)**2)", DATA), "turns or levels off near x = 200"),
        (lambda: smh.ols("y ~ np.minimum(x, 120)", DATA), "levels off near x = 120"),
        (lambda: smh.ols("y ~ x", {"x": [1, 2, 3], "y": [1, 4, 1]}), "curve is flat"),
    ],
)
def test_models_that_cannot_be_read_backwards(fit, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.inverse_prediction(fit().fit(), 50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"readings": [[1, 2], [3, 4]]}, "each sample's mean"),
        ({"readings": [[1, 2], [3]]}, "each sample's mean"),
        ({"readings": None}, "must be a number"),
        ({"readings": [50, np.inf]}, "infinite in row 1"),
        ({"readings": [50, "<LOD"]}, "<LOD"),
        ({"readings": {"area": [50]}}, "needs the column 'y'"),
        ({"replicates": 0}, "whole number"),
        ({"replicates": 1.5}, "whole number"),
        ({"replicates": "three"}, "must be a number"),
        ({"replicates": [1, 2]}, "replicates has 2 values"),
        ({"weights": 1}, "this model has none"),
        ({"alpha": 95}, "alpha must"),
        ({"method": "wald"}, "method must"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.ols("y ~ x", DATA).fit().inverse_prediction(**{"readings": 50} | arguments)


def test_the_standards_must_still_be_there():
    res = by_reml(DATA)
    res.remove_data()
    with pytest.raises(smh.HeteroError, match="remove_data"):
        res.inverse_prediction(50)


def test_a_frame_edited_after_a_statsmodels_fit_is_refused():
    data = FULL.copy()
    res = smf.ols("y ~ x", data).fit()
    data["x"] = data["x"] / 1000
    with pytest.raises(smh.DataError, match="no longer give the values that x had"):
        smh.calibration_table(res)


def test_a_statsmodels_response_is_centred_as_it_was_in_the_fit():
    data = pd.DataFrame({"x": [1, 2, 3, 4, 5, np.nan], "y": [2.1, 3.9, 6.2, 7.8, 10.1, 90]})
    slope, intercept = np.polyfit(data["x"][:5], data["y"][:5], 1)
    found = smh.inverse_prediction(smf.ols("center(y) ~ x", data).fit(), {"y": [5.0]})
    close(found["estimate"], [(5 - intercept) / slope])


def test_statsmodels_may_have_fitted_single_precision_standards():
    x = np.float32([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    res = smf.ols(QUADRATIC, pd.DataFrame({"x": x, "y": [1.1, 2, 3.2, 4.6, 5.9, 7.6]})).fit()
    roots = np.roots((res.params - [4, 0, 0])[::-1])
    close(smh.inverse_prediction(res, 4)["estimate"], [roots.max()])

"""plot_means, and plot_prediction for a covariate with a factor."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.comparisons.stored import STORED, THREE_WAY, layout
from tests.support import book, close


def outline(collection):
    heights = collection.get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


def bars(collection):
    return np.array(collection.get_segments())[:, :, 1]


@pytest.mark.parametrize("wls", [smh.wls, smf.wls], ids=["ours", "statsmodels"])
def test_a_line_of_means_for_each_level_over_its_own_rows(wls):
    data, expected = layout(), STORED["means"]["crossed"]
    ax = smh.plot_means(wls(THREE_WAY, data, weights=data.w).fit(), ["b", "a"]).axes[0]
    close(np.ravel([line.get_ydata() for line in ax.lines[1::2]]), expected["mean"])
    close(np.vstack([*map(bars, ax.collections)]).T, [expected["lower"], expected["upper"]])
    for (_, rows), cloud in zip(data.groupby("a"), ax.lines[::2], strict=True):
        close(cloud.get_ydata(), rows.y)
        close(np.round(cloud.get_xdata()), rows.b.str[1].astype(int) - 1)
    assert ax.get_legend_handles_labels()[1] == ["a = a1", "a = a2", "a = a3"]


def test_means_along_a_covariate_stand_at_its_values():
    data = layout()
    res = smh.ols("y ~ x + a", data).fit()
    cloud, line = res.plot_means("x", at={"x": [9, 2, 3], "a": "a2"}).axes[0].lines
    close(line.get_data(), [[2, 3, 9], res.predict({"x": [2, 3, 9], "a": "a2"})])
    close(cloud.get_data(), data.loc[data.a == "a2", ["x", "y"]].T)


@pytest.mark.parametrize("formula", ["y ~ a * np.log(x)", "np.log(y) ~ a * x"])
def test_the_line_between_means_follows_the_model(formula):
    res, back = smh.ols(formula, layout()).fit(), formula.startswith("np.log")
    ax = res.plot_means(["x", "a"], at={"x": [9, 2, 3]}, back_transform=back).axes[0]
    for level, line in zip(["a1", "a2", "a3"], ax.lines[1::2], strict=True):
        x, y = line.get_data()
        close(np.log(y) if back else y, res.predict({"x": x, "a": level}))
        assert np.diff(x).max() < 0.1 and x[line.get_markevery()].tolist() == [2, 3, 9]


def test_too_many_lines_of_means_are_refused():
    with pytest.raises(smh.HeteroError, match="56 lines"):
        smh.ols("y ~ a + b + C(site)", layout()).fit().plot_means(["a", "b", "site"])


MANY_GROUPS = {
    "slopes": lambda d: smh.ols("y ~ x * C(site)", d).fit(cov_type="HC2-BM"),
    "variances": lambda d: smh.fgls("y ~ x + C(site)", d, groups="site").fit(
        "reml", cov_type="kenward-roger"
    ),
    "powers": lambda d: smh.fgls("y ~ x", d, variance="np.log(x):C(site)").fit(),
    "HC-FGLS": lambda d: smh.fgls("y ~ x", d, groups="site").fit(cov_type="HC-FGLS"),
    "loo": lambda d: smh.fgls("y ~ x", d, groups="site").fit("loo", cov_type="HC-FGLS"),
    "fitted": lambda d: smh.fgls("y ~ x + C(site)", d, variance=smh.Power("_fitted")).fit(),
    "statsmodels": lambda d: smf.ols("y ~ x * C(site)", d).fit(),
}


@pytest.mark.parametrize("fit", MANY_GROUPS.values(), ids=MANY_GROUPS)
def test_many_groups_get_a_panel_each_with_the_fits_own_intervals(fit):
    data = layout().query("site <= 7")
    res = fit(data)
    for ax, (site, rows) in zip(smh.plot_prediction(res).axes, data.groupby("site"), strict=True):
        along = pd.DataFrame({"x": ax.lines[-1].get_xdata(), "site": site})
        frame = res.get_prediction(along).summary_frame()
        assert ax.get_title("left") == f"site {site}"
        close(ax.lines[0].get_data(), [rows.x, rows.y])
        close(outline(ax.collections[0]), [frame.obs_ci_lower.min(), frame.obs_ci_upper.max()])
        close(outline(ax.collections[1]), [frame.mean_ci_lower.min(), frame.mean_ci_upper.max()])


def test_one_ax_for_many_slopes_gets_a_line_each():
    res, ax = smh.ols("y ~ x * C(site)", layout()).fit(), plt.subplots()[1]
    res.plot_prediction(ax=ax)
    assert not ax.collections
    for site, line in zip(range(1, 15), ax.lines[1::2], strict=True):
        close(line.get_ydata(), res.predict({"x": line.get_xdata(), "site": site}))


def test_by_splits_parallel_lines_and_several_axes_make_panels():
    data = layout()
    res, axes = smh.ols("y ~ x + a * w", data).fit(), plt.subplots(1, 3)[1]
    res.plot_prediction(by="a", ax=axes)
    for ax, (level, rows) in zip(axes, data.groupby("a"), strict=True):
        x, y = ax.lines[-1].get_data()
        close(y, res.predict({"x": x, "a": level, "w": rows.w.mean()}))
    with pytest.raises(smh.HeteroError, match="4 panels"):
        res.plot_prediction(by="b", ax=axes)


def test_a_dummy_that_interacts_is_a_factor():
    res = smh.ols("y ~ x * c", layout().astype({"c": int})).fit()
    lines = mean_lines(res.plot_prediction("x"))
    for value, line in zip((0, 1), lines, strict=True):
        close(line.get_ydata(), res.predict({"x": line.get_xdata(), "c": value}))


def test_a_variance_for_each_value_of_the_regressor_needs_no_panels():
    assert len(smh.fgls("y ~ site", layout(), groups="site").fit().plot_prediction().axes) == 1


def test_the_squid():
    formula, variance = "Testisweight ~ DML * C(MONTH)", "np.log(DML):C(MONTH)"
    res = smh.fgls(formula, book("zuur_squid"), variance=variance).fit("reml")
    assert len(res.plot_prediction().axes) == 12
    assert round(res.pairwise("MONTH").difference["8 - 1"], 2) == -5.94


VARIANCES = {
    "crossed groups": lambda d: {"groups": ["a", "c"]},
    "groups as values": lambda d: {"groups": d.a.to_numpy(), "weights": "w"},
    "covariates as values": lambda d: {"variance": smh.LogLinear(d.x.to_numpy())},
    "the regressors": lambda d: {"variance": smh.LogLinear()},
    "an expression": lambda d: {"variance": smh.LinearSD("np.sqrt(x)"), "weights": d.w},
}


@pytest.mark.parametrize("arguments", VARIANCES.values(), ids=VARIANCES)
@pytest.mark.filterwarnings("ignore:The residuals are plainly skewed")
def test_the_band_reaches_as_far_as_the_rows_own_intervals(arguments):
    data = layout().sample(frac=1, random_state=0)
    data.loc[::7, "y"] = np.nan
    res = smh.fgls("y ~ x", data, **arguments(data)).fit()
    reach, frame = res.plot_prediction().axes[0].dataLim, res.get_prediction().summary_frame()
    close(reach.y1, max(frame.obs_ci_upper.max(), data.y.max()))


def test_the_fits_warnings_are_not_repeated():
    data = layout().assign(y=lambda d: 1.0 * (d.y > 27))
    with pytest.warns(smh.HeteroWarning, match="clipped"):
        res = smh.fgls("y ~ x", data, variance=smh.Bernoulli()).fit()
    close(res.plot_prediction().axes[0].lines[0].get_ydata(), data.y)


@pytest.mark.parametrize("wls", [smh.wls, smf.wls], ids=["ours", "statsmodels"])
def test_the_bands_take_a_fixed_scale(wls):
    data, options = layout(), {"cov_type": "fixed scale", "cov_kwds": {"scale": 50.0}}
    weights = 1 / data.x
    ax = smh.plot_prediction(wls("y ~ x", data, weights=weights).fit(**options)).axes[0]
    reference = smf.wls("y ~ x", data, weights=weights).fit(**options)
    frame = reference.get_prediction().summary_frame()
    close(outline(ax.collections[0]), [frame.obs_ci_lower.min(), frame.obs_ci_upper.max()])
    close(outline(ax.collections[1]), [frame.mean_ci_lower.min(), frame.mean_ci_upper.max()])


def test_the_spread_after_loo_is_the_whole_variance_function():
    data = layout()
    res = smh.fgls("y ~ x", data, variance=smh.Power("x")).fit("loo")
    x, reach = res.plot_variance().axes[0].lines[-3].get_data()
    close(np.interp(data.x, x, reach), 2 * np.sqrt(res.fitted_variance))
    close(np.log(reach), np.polyval(np.polyfit(np.log(x), np.log(reach), 1), np.log(x)))


def awkward_names():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(1, 6, (60, 4)), columns=["x", "x.1", "z", "y"])
    return data.assign(degree=rng.integers(0, 2, 60)).sort_values("x")


def mean_lines(figure):
    return [line for line in figure.axes[0].lines if line.get_linestyle() == "-"]


def at_rows(line, x):
    return np.interp(x, *line.get_data())


@pytest.mark.parametrize("ols", [smh.ols, smf.ols], ids=["ours", "statsmodels"])
@pytest.mark.parametrize(
    ("formula", "against", "split"),
    [
        ('y ~ x + Q("x.1")', None, False),
        ("y ~ bs(x, df=4, degree=2)", None, False),
        ("y ~ x + C(x > 3)", None, False),
        ("y ~ np.log(x) + I(np.log(x) ** 2)", "np.log(x)", False),
        ("y ~ x * C(z > 3)", None, True),
        ("y ~ x * (z > 3)", None, True),
    ],
)
def test_the_lines_follow_the_variables_and_not_their_spelling(ols, formula, against, split):
    data = awkward_names()
    lines = mean_lines(smh.plot_prediction(ols(formula, data).fit(), against))
    expected = smf.ols(formula, data).fit().predict(data.assign(**{"x.1": data["x.1"].mean()}))
    for line, (_, means) in zip(lines, expected.groupby(split & (data.z > 3)), strict=True):
        close(at_rows(line, data.eval((against or "x").removeprefix("np."))[means.index]), means)


@pytest.mark.parametrize("ols", [smh.ols, smf.ols], ids=["ours", "statsmodels"])
@pytest.mark.parametrize("x", ["d.x", "d['x']", "values"])
def test_a_regressor_from_outside_the_data_is_drawn_along(ols, x):
    d = awkward_names().assign(other=lambda frame: np.cos(np.arange(len(frame))))
    values = d.x.to_numpy()
    res = ols(f"y ~ {x} + I({x}**2) + d.other", d).fit()
    at_mean = pd.DataFrame({"x": np.sort(values), "other": d.other.mean()})
    expected = smf.ols("y ~ x + I(x**2) + other", d).fit().predict(at_mean)
    for against in (None, x, "x"):
        (line,) = mean_lines(smh.plot_prediction(res, against))
        close(at_rows(line, at_mean.x), expected)


def test_columns_that_are_numbered_can_be_drawn_along():
    data = awkward_names()
    res = smh.OLS(data.y, pd.DataFrame({0: 1.0, 1: data.x})).fit()
    (line,) = mean_lines(res.plot_prediction())
    close(at_rows(line, data.x), smf.ols("y ~ x", data).fit().fittedvalues)

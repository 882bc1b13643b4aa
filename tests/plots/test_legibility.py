"""Curves between the observed values, colours, awkward labels and log ticks."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.text import Text

import sm_hetero as smh
from tests.support import close

QUADRATIC = "y ~ x + I(x**2)"


@pytest.fixture
def doses():
    data = pd.DataFrame(
        {"x": np.repeat([1, 4, 10], 8), "g": list("ab") * 12, "h": list("uuvv") * 6}
    )
    noise = np.random.default_rng(0).normal(size=24) * data.x**0.5 / 2
    return data.assign(y=10 + 4 * data.x - 0.3 * data.x**2 + 3 * (data.g == "b") + noise)


FITS = {
    "ours": lambda d: smh.ols(QUADRATIC, d).fit(cov_type="HC2-BM"),
    "statsmodels": lambda d: smf.ols(QUADRATIC, d).fit(),
    "a line": lambda d: smh.ols("y ~ x", d).fit(),
    "known weights": lambda d: smh.wls("y ~ np.log(x)", d, weights="1/x**2").fit(),
    "a power": lambda d: smh.fgls(QUADRATIC, d, variance=smh.Power("x")).fit(cov_type="HC-FGLS"),
    "of the mean": lambda d: smh.fgls("y ~ x", d, variance=smh.Power("_fitted")).fit(),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_three_doses_give_the_curves_of_get_prediction(doses, fit):
    res = fit(doses)
    ax = smh.plot_prediction(res).axes[0]
    x, mean = ax.lines[-1].get_data()
    frame = res.get_prediction(pd.DataFrame({"x": x})).summary_frame()
    assert np.diff(x).min() >= 0 and np.diff(x).max() < 0.1
    close(mean, frame["mean"])
    for band, name in zip(ax.collections, ["obs", "mean"], strict=True):
        outline = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].max()
        close(outline[x], frame[f"{name}_ci_upper"], 1e-8)


@pytest.mark.parametrize("name", ["known weights", "a power", "of the mean"])
def test_three_doses_give_the_curve_of_the_variance(doses, name):
    res = FITS[name](doses).get_robustcov_results("nonrobust")
    x, reach = res.plot_variance("x").axes[0].lines[-3].get_data()
    assert np.diff(x).max() < 0.1
    close(reach**2 / 4, res.get_prediction({"x": x}).var_resid)


@pytest.mark.parametrize("arguments", [{"groups": "x"}, {"weights": np.repeat([9, 4, 1], 8)}])
def test_a_variance_known_only_at_the_doses_is_not_joined(doses, arguments):
    res = (smh.fgls if "groups" in arguments else smh.wls)(QUADRATIC, doses, **arguments).fit()
    ax = res.plot_prediction().axes[0]
    assert {bar[0, 0] for bar in ax.collections[0].get_segments()} == {1, 4, 10}
    assert len(set(ax.lines[-1].get_xdata())) > 100
    assert res.plot_variance("x").axes[0].lines[-3].get_linestyle() == "None"


@pytest.mark.parametrize("groups", ["g", "h"])
def test_a_mean_has_the_colour_of_its_points(doses, groups):
    ax = smh.fgls(f"{QUADRATIC} + g", doses, groups=groups).fit().plot_prediction(by="g").axes[0]
    means = {line.get_label(): line.get_color() for line in ax.lines[-2:]}
    assert len(set(means.values())) == 2
    for cloud in (line for line in ax.lines if line.get_linestyle() == "None"):
        (level,) = set(doses.g[np.isclose(doses.y.to_numpy()[:, None], cloud.get_ydata()).any(1)])
        assert cloud.get_color() == means[f"g {level}"]


@pytest.mark.parametrize("name", ["_g", "$g_^$"])
@pytest.mark.parametrize("count", [2, 8])
def test_every_level_is_in_the_legend_as_text(doses, name, count):
    levels = [f"_{i} $\\bad{{$" for i in range(count)]
    data = doses.assign(**{name: np.resize(levels, 24)}, dead=doses.x + doses.index % 3)
    res = smh.ols(f"y ~ x + Q({name!r})", data).fit()
    assay = smh.dose_response(f"dead ~ np.log(x) + Q({name!r})", data, trials=14).fit("ml")
    figures = [
        res.plot_means(["x", name], at={"x": [1, 10]}),
        res.plot_prediction(by=name, ax=plt.subplots()[1]),
        assay.plot(),
    ]
    for figure in figures:
        figure.draw_without_rendering()
        shown = [text.get_text().replace(r"\$", "$") for text in figure.findobj(Text)]
        for level in levels:
            assert any(text.startswith(name) and text.endswith(level) for text in shown)


@pytest.mark.parametrize("width", [3, 6])
@pytest.mark.parametrize(
    "span", [(0.19, 6), (1, 19), (1.69, 1.88), (2e4, 3e5), (1e-5, 9e-4), (1e-4, 1e7), (0, 1e6)]
)
def test_the_labels_of_a_log_axis_stand_apart(span, width):
    x = np.geomspace(span[0] or 1e-3, span[1], 6)
    data = {"x": x, "dead": [2, 5, 8, 12, 16, 18], "y": x * (1 + 0.01 * np.cos(range(6)))}
    data = pd.DataFrame(data).assign(x=lambda d: d.x.mask(d.index == 0, span[0]))
    dose, standards = (plt.subplots(figsize=(width, 3))[1] for _ in range(2))
    smh.dose_response("dead ~ np.log(x)", data[data.x > 0], trials=20).fit("ml").plot(ax=dose)
    smh.ols("y ~ x", data).fit().plot_calibration(log=True, ax=standards)
    for ax in (dose, standards):
        ax.figure.draw_without_rendering()
        low, high = ax.get_xlim()
        labels = [t for t in ax.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
        boxes = sorted(tuple(t.get_window_extent().intervalx) for t in labels if t.get_text())
        assert len(boxes) >= 2
        assert all(left[1] < right[0] for left, right in pairwise(boxes))


@pytest.mark.parametrize(
    "terms", ["x + x.shift(1)", "x + C(x > 5)", "x + I((x - x.mean())**2)", "x + np.log(x):w"]
)
@pytest.mark.parametrize("ols", [smh.ols, smf.ols], ids=["ours", "statsmodels"])
def test_terms_that_may_have_no_value_between_the_rows_stay_true_at_them(doses, terms, ols):
    res = ols(f"y ~ {terms}", doses.assign(w=np.cos(doses.index))).fit()
    x, mean = smh.plot_prediction(res, "x").axes[0].lines[-1].get_data()
    close(np.unique(mean[np.isin(x, doses.x)].round(8)), np.unique(res.fittedvalues.round(8)))

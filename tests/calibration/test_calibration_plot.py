"""The plot of a calibration."""

import io

import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

import sm_hetero as smh
from tests.calibration.twin import by_reml, edges, standards
from tests.support import close

DATA = standards()


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("blank", [False, True])
def test_it_shows_the_fits_own_band_limits_and_errors(blank):
    data = standards(blank).dropna()
    res = by_reml(data, formula="y ~ x")
    figure, limits = res.plot_calibration(0.1, 0.2, 4), res.detection_limits(0.1, 0.2, 4)
    top, bottom = figure.axes
    close(top.lines[0].get_data(), [data.x, data.y])
    close([line.get_xdata()[0] for line in top.lines[2:]], limits.iloc[1:])
    assert f"detection limit {limits.detection_limit:.3g}" in labels(bottom)
    outline = top.collections[0].get_paths()[0].vertices
    close(np.unique(outline[outline[:, 0] == 500, 1]), edges(res, 500, 0.1))
    x, errors = bottom.lines[0].get_data()
    found = (data.y - res.params.iloc[0]) / res.params.iloc[1]
    close(errors[x > 0], (100 * (found / data.x - 1))[data.x > 0], 1e-8)

    # Each level and each limit can be told from its neighbours on the page.
    figure.savefig(io.BytesIO(), dpi=20)
    for values in (np.unique(data.x), limits.iloc[1:]):
        places = top.transData.transform(np.column_stack([values, np.ones(len(values))]))[:, 0]
        assert np.diff(places).min() > 0.03 * top.bbox.width
        assert top.bbox.xmin < places.min() and places.max() < top.bbox.xmax


@pytest.mark.parametrize(
    "model",
    [
        lambda: smh.fgls("y ~ x", DATA, groups="x"),
        lambda: smh.wls("y ~ x", DATA, weights="1/x**2"),
        lambda: smf.wls("y ~ x", DATA, weights=DATA.w),
        lambda: smf.ols("np.log(y) ~ np.log(x)", DATA),
    ],
)
def test_a_model_without_limits_is_drawn_on_the_given_axes(model):
    figure = Figure()
    ax = figure.subplots()
    assert smh.plot_calibration(model().fit(), ax=ax) is figure
    assert labels(ax) == ["standards", "fitted", "95% prediction"]
    assert "no detection limits" in ax.get_title("left") and ax.get_xlabel() == "x"


def test_the_choice_of_axes():
    narrow = smh.ols("y ~ x", DATA, subset="x < 10").fit()
    assert narrow.plot_calibration().axes[0].get_xscale() == "linear"
    assert narrow.plot_calibration(log=True).axes[0].get_xscale() == "log"
    pair = Figure().subplots(2)
    by_reml(DATA).plot_calibration(log=False, ax=pair)
    assert [ax.get_xscale() for ax in pair] == ["linear", "linear"] and pair[1].lines
    with pytest.raises(smh.HeteroError, match="2 panels"):
        narrow.plot_calibration(ax=Figure().subplots(3))


def test_a_negative_signal_is_as_readable_as_a_positive_one():
    data = DATA.dropna().assign(y=lambda d: -d["y"])
    figure = by_reml(data, formula="y ~ x").plot_calibration()
    figure.savefig(io.BytesIO(), dpi=20)
    top, means = figure.axes[0], data.groupby("x", as_index=False)["y"].mean()
    heights = top.transData.transform(means.to_numpy())[:, 1]
    assert -np.diff(heights).max() > 0.03 * top.bbox.height

"""Where the names of flagged rows end up, measured on the drawn figure."""

import io
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import sm_hetero as smh


@pytest.fixture(scope="module")
def engel():
    data = sm.datasets.engel.load_pandas().data
    return smh.fgls("foodexp ~ income", data, variance=smh.LinearSD("income")).fit()


def check_names(figure, least):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    ax, point = figure.axes[0], figure.dpi / 72
    assert len(ax.texts) >= least and all(text.get_visible() for text in ax.texts)
    boxes = [text.get_window_extent(canvas.get_renderer()) for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    markers = ax.transData.transform(ax.lines[0].get_xydata())
    for box in boxes:
        assert ax.bbox.count_contains(box.corners()) == 4
        assert box.padded(2.25 * point).count_contains(markers) == 0  # a marker's radius
        assert box.padded(10 * point).count_contains(markers) <= 4


@pytest.mark.parametrize(
    "plot", [smh.plot_variance, smh.plot_residuals, smh.plot_qq, smh.plot_influence]
)
def test_names_cover_no_point_and_no_other_name(engel, plot):
    for res in (engel, engel.ols_results):
        check_names(plot(res), least=4)


def test_names_follow_a_figure_that_is_resized_or_pickled(engel):
    figure = Figure(figsize=(12, 8), dpi=40)
    engel.plot_variance(ax=figure.subplots())
    figure.savefig(io.BytesIO(), format="svg", bbox_inches="tight")
    figure = pickle.loads(pickle.dumps(figure))
    figure.set(size_inches=(4, 3), dpi=130)
    check_names(figure, least=4)


def test_a_flagged_row_inside_the_cloud_is_named_outside_it():
    """The precise rows are flagged for residuals that are small beside those of the others."""
    rng = np.random.default_rng(0)
    sd = np.where(np.arange(400) < 100, 0.05, 1)
    data = pd.DataFrame({"x": rng.normal(size=400), "y": sd * rng.normal(size=400), "w": sd**-2})
    check_names(smh.wls("y ~ x", data, weights="w").fit().plot_variance("x"), least=8)


def test_a_name_goes_with_its_point_when_the_axes_are_cut(edu):
    figure = smh.ols("Y ~ X1+X2+X3", edu).fit().plot_residuals("X2")
    figure.axes[0].set_xlim(280, 370)
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].texts if text.get_visible()] == ["OH"]

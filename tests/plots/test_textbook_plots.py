"""The displays that the textbooks use to choose a variance function and to find odd rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats

import sm_hetero as smh
from tests.support import EDU, book, close, printed


def labelled(ax, words):
    (line,) = [line for line in ax.lines if line.get_label().startswith(words)]
    return line


def test_the_line_through_the_blood_pressure_residuals():
    res = smh.ols("dbp ~ age", book("kutner_blood_pressure")).fit()
    line = labelled(res.plot_residuals("age", kind="absolute").axes[0], "fitted line")
    printed(np.polyfit(*line.get_data(), 1), "0.19817 -1.54948")
    assert line.get_label() == "fitted line: −1.549 + 0.1982 · age"


@pytest.mark.parametrize(
    ("kind", "size"), [("raw", "e"), ("absolute", "abs(e)"), ("squared", "e*e")]
)
def test_raw_kinds_are_not_weighted(sim, kind, size):
    theirs = smf.wls("y ~ x1", sim, weights=sim.w).fit()
    sim["size"] = sim.assign(e=theirs.resid).eval(size)
    ax = smh.plot_residuals(theirs, "x2", kind=kind).axes[0]
    close(ax.lines[0].get_data(), [sim.x2, sim["size"]], 1e-8)
    x, y = labelled(ax, "fitted line").get_data()
    close(y, smf.ols("size ~ x2", sim).fit().predict(pd.DataFrame({"x2": x})), 1e-8)
    means = smh.plot_residuals(theirs, groups="g", kind=kind).axes[0].collections[0].get_segments()
    close([segment[0, 1] for segment in means], sim.groupby("g")["size"].mean(), 1e-8)


def test_a_line_along_dates_and_none_along_a_constant(edu):
    data = edu.assign(day=pd.date_range("1975-01-01", periods=50), one=1)
    res = smh.ols(EDU, data).fit()
    dated, constant = res.plot_residuals(["day", "one"], kind="squared").axes
    expected = np.polyval(np.polyfit(range(50), res.resid**2, 1), [0, 49])
    close(labelled(dated, "fitted line").get_ydata(), expected)
    assert constant.get_legend() is None
    dated.figure.canvas.draw()


def test_panels(edu):
    res = smh.ols("Y ~ np.log(X1) * X2 + I(X2**2) + C(Region)", edu).fit()
    panels = {ax.get_xlabel(): ax for ax in res.plot_residuals("all", kind="studentized").axes}
    assert sorted(panels) == ["Region", "X1", "X2"]
    expected = smf.ols(res.model.formula, edu).fit().get_influence().resid_studentized_external
    close(panels["X1"].lines[0].get_data(), [edu.X1, expected], 1e-6)
    assert [tick.get_text() for tick in panels["Region"].get_xticklabels()] == list("1234")
    figure = Figure()
    assert res.plot_residuals(["_fitted", "X3"], ax=figure.subplots(2)) is figure
    assert [ax.get_xlabel() for ax in figure.axes] == ["Fitted Y", "X3"]
    assert len(res.plot_residuals(edu.Region.astype(str).tolist()).axes) == 1  # labels, not names
    arrays = smh.OLS(edu.Y, sm.add_constant(pd.DataFrame(edu[["X1", "X2"]].to_numpy()))).fit()
    assert [ax.get_xlabel() for ax in arrays.plot_residuals("all").axes] == ["0", "1"]


def test_the_histogram(edu):
    resid = smf.ols(EDU, edu).fit().resid
    ax = smh.ols(EDU, edu).fit().plot_residuals(kind="raw", histogram=True).axes[0]
    counts, edges = np.histogram(resid, "rice")
    close([bar.get_height() for bar in ax.patches], counts)
    x, y = ax.lines[0].get_data()
    close(y, 50 * np.diff(edges)[0] * stats.norm.pdf(x, 0, resid.std()), 1e-8)


def test_index_plots(edu):
    edu.loc[2, "Y"] = np.nan
    theirs = smf.ols(EDU, edu).fit().get_influence()
    expected = [
        (theirs.hat_matrix_diag, 12 / 49),
        (theirs.resid_studentized_internal, 2),
        (theirs.cooks_distance[0], stats.f.median(4, 45)),
        theirs.dffits,
    ]
    res, used = smh.ols(EDU, edu).fit(), edu.dropna()
    for ax, (values, cutoff) in zip(res.plot_influence(kind="index").axes, expected, strict=True):
        close(ax.lines[0].get_data(), [used.index + 1, values], 1e-8)
        close(ax.lines[-1].get_ydata(), cutoff)
        assert {text.get_text() for text in ax.texts} == {*used.State[np.abs(values) > cutoff]}
    assert [ax.get_ylabel() for ax in res.plot_influence(kind="dffits").axes] == ["DFFITS"]


def test_cooks_contour_is_where_the_distance_equals_the_cutoff(edu):
    ax = smh.ols(EDU, edu).fit().plot_influence().axes[0]
    hat, resid = labelled(ax, "Cook").get_data()
    close(resid**2 / 4 * hat / (1 - hat), stats.f.median(4, 46))


def test_the_scatterplot_matrix(edu):
    edu.loc[0, "X1"] = np.nan
    grid = np.reshape(smh.plot_scatter_matrix(edu, ["Y", "X1", "np.log(X2)"]).axes, (3, 3))
    close(grid[2, 0].lines[0].get_data(), [edu.Y, np.log(edu.X2)])
    assert (grid[2, 0].get_xlabel(), grid[2, 0].get_ylabel()) == ("Y", "np.log(X2)")
    assert grid[0, 1].texts[0].get_text() == f"r = {edu.Y.corr(edu.X1):.2f}"
    assert sum(bar.get_height() for bar in grid[1, 1].patches) == 49
    figure = Figure()
    assert smh.ols("Y ~ X2", edu).fit().plot_scatter_matrix(ax=figure.subplots(2, 2)) is figure


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.plot_residuals(kind="abs"), "must be one of"),
        (lambda res: res.plot_residuals("X1", histogram=True), "leave out against"),
        (lambda res: res.plot_residuals(["X1", "X9"]), "no column 'X9'"),
        (lambda res: res.plot_residuals("all", ax=Figure().subplots()), "has 3 panels"),
        (lambda res: res.plot_residuals(["X1 + 1"] * 25), "too many"),
        (lambda res: res.plot_influence(kind="cook"), "must be one of"),
        (lambda res: res.plot_scatter_matrix(["Y"]), "2 to 12 variables"),
    ],
)
def test_refusals(edu, call, message):
    with pytest.raises(smh.HeteroError, match=message):
        call(smh.ols(EDU, edu).fit())

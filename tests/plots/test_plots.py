import io

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

import sm_hetero as smh
from tests.support import EDU, close, run_python

PLOTS = [smh.plot_residuals, smh.plot_variance, smh.plot_qq, smh.plot_influence, smh.plot_boxcox]
PLOTS += [smh.plot_prediction, lambda res, **kw: smh.plot_added_variable(res, "x1", **kw)]


def cloud(figure):
    return figure.axes[0].lines[0].get_data()


@pytest.mark.parametrize("plot", PLOTS)
def test_every_plot_draws_any_result_on_the_given_axes(sim, plot):
    x = sm.add_constant(sim[["x1", "x2"]].to_numpy())
    fits = [smh.fgls("y ~ x1 + g", sim, groups="g").fit(), sm.OLS(sim.y.to_numpy(), x).fit()]
    for res in (*fits, smf.wls("y ~ x1 * x2", sim, weights=sim.w).fit()):
        figure = Figure()
        ax = figure.subplots()
        assert plot(res, ax=ax) is figure
        assert ax.get_xlabel() and ax.get_ylabel() and ax.lines
        figure.savefig(io.BytesIO(), dpi=20)


def test_points_names_and_labels(edu):
    res, theirs = smh.ols(EDU, edu).fit(), smf.ols(EDU, edu).fit().get_influence()
    figure = res.plot_residuals("X2")
    close(cloud(figure), [edu.X2, theirs.resid_studentized_internal], 1e-8)
    assert figure.axes[0].get_xlabel() == "X2"
    assert {text.get_text() for text in figure.axes[0].texts} == {"AK", "OH"}
    figure = res.plot_influence()
    close(cloud(figure)[0], theirs.hat_matrix_diag, 1e-8)
    assert {text.get_text() for text in figure.axes[0].texts} == {"AK", "OH", "UT"}
    ticks = res.plot_residuals(groups="Region").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["1", "2", "3", "4"]
    expected = sm.ProbPlot(theirs.resid_studentized_internal, a=0.5).theoretical_quantiles
    close(np.sort(cloud(res.plot_qq())[0]), expected)


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x1"])
def test_added_variable(sim, formula):
    figure = smh.wls(formula, sim, weights="w").fit().plot_added_variable("x2")
    close(
        cloud(figure),
        [smf.wls(f"{v} ~ x1", sim, weights=sim.w).fit().wresid for v in ("x2", "y")],
        1e-8,
    )
    slope = smf.wls("y ~ x1 + x2", sim, weights=sim.w).fit().params["x2"]
    close(figure.axes[0].lines[-1].get_slope(), slope, 1e-8)


def test_few_rows_take_bloms_normal_scores(edu):
    resid = smf.ols("Y ~ X1", edu[:9]).fit().resid
    scores = cloud(smh.ols("Y ~ X1", edu[:9]).fit().plot_qq())[0]
    close(np.sort(scores), sm.ProbPlot(resid, a=3 / 8).theoretical_quantiles, atol=1e-15)


def test_known_weights_are_compared_with_none(sim):
    before = smh.wls("y ~ x1", sim, weights="w").fit().plot_before_after().axes[0]
    expected = smf.ols("y ~ x1", sim).fit().get_influence().resid_studentized_internal
    close(before.lines[0].get_ydata(), expected, 1e-8)


def test_the_variance_and_the_band_are_the_models(sim):
    res = smh.fgls("y ~ x1", sim, variance=smh.Power("x1")).fit()
    ordered = sim.sort_values("x1")
    x, reach = res.plot_variance().axes[0].lines[2].get_data()
    close(reach, 2 * np.sqrt(res.predict_variance({"x1": x})))
    assert ordered.x1.isin(x).all()
    outline = res.plot_prediction().axes[0].collections[0].get_paths()[0].vertices[:, 1]
    frame = res.get_prediction(ordered).summary_frame()
    close([outline.min(), outline.max()], [frame.obs_ci_lower.min(), frame.obs_ci_upper.max()])


def test_before_and_after(regional):
    before, after = regional.plot_before_after().axes
    for ax, res in ((before, regional.ols_results), (after, regional)):
        close(ax.lines[0].get_ydata(), res.influence_table().resid_standardized)
        assert ax.get_xlabel() == "Region"
    with pytest.raises(smh.HeteroError, match="no weights"):
        regional.ols_results.plot_before_after()


def test_a_label_is_never_read_as_mathematics(edu):
    data = edu.assign(State=edu.State + r" $\bad{$").rename(columns={"X1": "$ in $_^"})
    figure = smh.ols("Y ~ Q('$ in $_^')", data).fit().plot_residuals("$ in $_^")
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.axes[0].get_xlabel() == r"\$ in \$_^"


@pytest.mark.slow
def test_matplotlib_is_optional():
    code = """
import sys, sm_hetero as smh
res = smh.ols("Y ~ X1", smh.datasets.education()).fit()
str(res.summary()), str(res.diagnose())
print("matplotlib" in sys.modules)
sys.modules["matplotlib"] = None
print("sm_hetero[plot]" in res.diagnose().to_html())
try:
    res.plot_qq()
except ImportError as error:
    print(error)
"""
    imported, told, error = run_python(code).splitlines()
    assert (imported, told) == ("False", "True")
    assert "sm_hetero[plot]" in error


def test_an_interacting_factor_gets_a_line_for_each_level(sim):
    res = smh.ols("y ~ x1 * g + x2", sim).fit()
    lines = res.plot_prediction().axes[0].lines[-3:]
    for level, line in zip("abc", lines, strict=True):
        x, y = line.get_data()
        close(y, res.predict({"x1": x, "g": level, "x2": sim.x2.mean()}))


def test_an_interacting_number_keeps_its_own_values(sim):
    res = smh.ols("y ~ x1 * x2", sim).fit()
    ax = res.plot_prediction().axes[0]
    close(ax.lines[-1].get_ydata(), res.fittedvalues[sim.x1.argsort()])
    assert ax.get_ylabel() == "y, at each row's x2"


def test_a_text_column_is_no_added_variable(sim):
    res = smh.ols("y ~ x1", sim.assign(s=np.resize(list("abc"), len(sim)))).fit()
    with pytest.raises(smh.HeteroError, match="s makes 2 columns, and the plot takes one"):
        res.plot_added_variable("s")

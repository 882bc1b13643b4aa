"""Every function of a result gives, with absorbed effects, what it gives with their dummies."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sm_hetero as smh
from sm_hetero.design import absorbed
from sm_hetero.models.methods import FunctionsAsMethods
from tests.panel import both, panel
from tests.support import close

DATA = panel(years=14).assign(
    arm=lambda d: np.array(["a", "b", "c"])[d["shift"] % 3], x3=lambda d: d.x1**2 + d.w
)
CALLS = {
    "goldfeld_quandt": [("x2",), ("_fitted",)],
    "chow": [("sector",), ("x2 > 3",)],
    "ramsey_reset": [()],
    "influence_table": [()],
    "outlier_test": [()],
    "vif_table": [()],
    "residual_correlations": [(["x1", "x3"],)],
    "describe": [(["y", "x1"],)],
    "fit_statistics": [()],
    "press": [()],
    "se_table": [()],
    "sspe": [(DATA.dropna().assign(x1=1.0),)],
    "boxcox": [()],
    "plot_residuals": [("x1",), ("_fitted",)],
    "plot_variance": [("x2",)],
    "plot_qq": [()],
    "plot_autocorrelation": [("year", "firm")],
    "plot_influence": [()],
    "plot_added_variable": [("x1",), ("x3",)],
    "plot_boxcox": [()],
    "plot_scatter_matrix": [(["y", "x1"],)],
}
# These write the dummies out, and so are refused for many levels.
WRITTEN_OUT = {
    "condition_table": [()],
    "transformed_variables": [()],
    "cross_validate": [(np.arange(len(DATA.dropna())) % 4,)],
    "anova": [(2,)],
    "marginal_means": [("firm",)],
    "pairwise": [("firm", None, None, "holm")],
    "contrast": [("firm", "poly")],
    "plot_means": [("firm",)],
    "plot_prediction": [("x1",)],
}
# These allow for the effects, as they cannot for dummies: see test_levels.py.
DIFFERENT = "breusch_pagan glejser white group_variance_test het_tests serial_correlation".split()
TESTED_BELOW = """compare_with_ols
get_influence correlations lack_of_fit compare group_fits plot_before_after
inverse_prediction detection_limits calibration_table plot_calibration""".split()


def numbers(value):
    """Return what an outcome shows, as a table."""
    if isinstance(value, smh.HypothesisTest):
        return pd.DataFrame([value.statistic, *np.ravel(value.df), value.pvalue])
    if isinstance(value, Figure):
        parts = [points.get_offsets() for ax in value.axes for points in ax.collections]
        parts += [line.get_xydata() for ax in value.axes for line in ax.lines]
        return pd.DataFrame(np.concatenate([np.ravel(part) for part in parts]))
    if isinstance(value, (pd.DataFrame, pd.Series)):
        return pd.DataFrame(value).select_dtypes(["number", "bool"])
    return pd.DataFrame(np.ravel(getattr(value, "profile", getattr(value, "sspe", value))))


def same(ours, theirs):
    ours, theirs = numbers(ours), numbers(theirs)
    assert ours.size and len(ours) in (len(theirs), 2)  # or a row for each slope
    theirs = theirs.loc[ours.index, ours.columns]
    np.testing.assert_allclose(ours.to_numpy(float), theirs.to_numpy(float), 1e-7, 1e-9)


@pytest.fixture(scope="module", params=["one way", "two ways, weighted"])
def fits(request):
    if request.param == "one way":
        return [model.fit() for model in both("firm", DATA)]
    return [m.fit(cov_type="HC3") for m in both("firm + year", DATA, "w", groups="sector")]


def test_no_function_is_left_untested():
    names = {name for name in vars(FunctionsAsMethods) if not name.startswith("_")}
    assert names == {*CALLS, *WRITTEN_OUT, *DIFFERENT, *TESTED_BELOW}


@pytest.mark.parametrize("name", CALLS)
def test_without_writing_the_dummies_out(name, fits, monkeypatch):
    monkeypatch.setattr(absorbed, "MAX_LEVELS", 0)
    for arguments in CALLS[name]:
        same(*(getattr(res, name)(*arguments) for res in fits))


@pytest.mark.parametrize("name", WRITTEN_OUT)
def test_with_the_dummies_written_out(name, fits, monkeypatch):
    (arguments,) = WRITTEN_OUT[name]
    same(*(getattr(res, name)(*arguments) for res in fits))
    monkeypatch.setattr(absorbed, "MAX_LEVELS", 0)
    with pytest.raises(smh.HeteroError, match="not available with absorb="):
        getattr(fits[0], name)(*arguments)


def test_the_influence_object(fits):
    ours, theirs = (res.get_influence() for res in fits)
    for name in ("hat_matrix_diag", "resid_studentized_external", "cov_ratio", "cooks_distance"):
        close(getattr(ours, name), getattr(theirs, name), 1e-8)
    close(ours.dfbetas, theirs.dfbetas[:, -2:], 1e-7)


def test_partial_correlations_hold_the_effects_fixed(fits):
    same(*(res.correlations(partial=True) for res in fits))
    same(*(res.residual_correlations(["x3"], partial=True) for res in fits))


def test_replicates_share_their_levels():
    ours = smh.ols("y ~ shift", DATA, absorb="firm").fit()
    same(ours.lack_of_fit(), smh.ols("y ~ shift + firm", DATA).fit().lack_of_fit())


def test_tables_of_several_fits(fits):
    ours, theirs = (res.group_fits("x2 > 3") for res in fits)
    same(ours, theirs)
    table = smh.compare(*fits, statistics=["aic", "press"]).loc[["x1", "x2", "aic", "press"]]
    close(table.iloc[:, 0], table.iloc[:, 3])


@pytest.mark.parametrize("cov_type", ["nonrobust", "CR2"])
def test_the_comparison_with_ols(cov_type):
    keywords = {"groups": "firm"} if cov_type == "CR2" else {}
    models = both("firm + year", DATA, groups="sector")
    ours, theirs = (m.fit("loo", cov_type, keywords).compare_with_ols() for m in models)
    close(ours.iloc[:, :4], theirs.loc[ours.index].iloc[:, :4], 1e-7)


def test_before_and_after_weighting():
    same(*(m.fit().plot_before_after() for m in both("firm + year", DATA, groups="sector")))


@pytest.mark.parametrize("name", ["detection_limits", "calibration_table", "plot_calibration"])
def test_calibration_is_refused(name):
    res = smh.ols("y ~ x2", DATA, absorb="firm").fit()
    with pytest.raises(smh.HeteroError, match="absorb="):
        getattr(res, name)()

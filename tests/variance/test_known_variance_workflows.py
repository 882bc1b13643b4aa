"""Known variances keep their scale of 1 through searches, separate fits, the report and plots."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import book, close
from tests.variance.test_known_variance import DATA, METAFOR, fit

KNOWN = smh.KnownVariance("v")


@pytest.mark.parametrize("route", ["known", "stated"])
def test_separate_fits(route):
    stated = smh.wls("y ~ x", DATA, weights="4/v").fit(
        cov_type="fixed scale", cov_kwds={"scale": 4}
    )
    table = (fit("none", "y ~ x") if route == "known" else stated).group_fits("lab")
    for lab, rows in DATA.groupby("lab"):  # two rows each, which a known scale makes enough
        x = np.column_stack([np.ones(2), rows.x])
        close(
            table[lab]["se"][:2] ** 2, np.linalg.inv(x.T / rows.v.to_numpy() @ x).diagonal(), 1e-8
        )


def test_searches():
    expected = METAFOR["calm"]["none"]
    steps = smh.stepwise("calm ~ g + x", DATA, variance=KNOWN, direction="backward").steps
    assert steps.term.tolist() == ["g"]
    close(steps.pvalue, [expected["g_pvalue"]], 1e-7)
    found = smh.best_subsets("calm ~ g + x", DATA, variance=KNOWN, criterion="aic")
    full = found.table.iloc[-1]
    close([full.aic, full.cp], [expected["aic"], expected["q"] + 2 * 4 - 18])
    assert found.terms == ["x"] and found.results.scale == 1
    # Rows that scatter far too much make every term matter at a known scale, and none without it.
    noisy = DATA.assign(y=np.random.default_rng(0).normal(size=18) * 1000)
    for search in (smh.stepwise, smh.best_subsets):
        assert sorted(search("y ~ g + x", noisy, variance=KNOWN).terms) == ["g", "x"]


def test_an_estimated_scale_counts_beside_a_known_one():
    candidates = [KNOWN, smh.KnownVariance("v", excess=True)]
    aic = smh.select_variance("y ~ g + x", DATA, candidates).table.aic
    plain = smf.ols("y ~ g + x", DATA).fit()
    close(aic[list(map(repr, candidates))], [METAFOR["y"][m]["aic"] for m in ("none", "ml")], 1e-8)
    close(aic["constant"], plain.aic + 2)
    with pytest.warns(smh.HeteroWarning, match="one known and one estimated"):
        smh.compare(plain, fit("ml"), statistics=["aic"])
    close(fit("ml").fit_statistics()[["aic", "aic_frees"]], [METAFOR["y"]["ml"]["aic"]] * 2, 1e-8)


def test_no_power_of_the_response_is_tried():
    x = np.linspace(1, 5, 40)
    data = pd.DataFrame({"x": x, "y": np.exp(x + np.sin(40 * x) / 20), "v": 1.0})
    res = fit("reml", "y ~ x", data)
    assert not any("log(y)" in finding.call for finding in res.diagnose().findings)
    with pytest.raises(smh.HeteroError, match="would not hold for a power"):
        res.boxcox()


def test_the_report_adds_an_excess_and_keeps_the_known_variances():
    res = fit("none", "yi ~ 1", book("metadat_bcg"), "vi")
    (finding,) = res.diagnose().findings
    assert "scatter more than their known variances" in finding.title
    mended = finding.apply()
    close(mended.variance_params, [0.313243], 1e-5)
    assert mended.cov_type == "knapp-hartung" and not mended.diagnose().findings
    assert not fit("none", "calm ~ x").diagnose().findings


@pytest.mark.parametrize(
    "plot",
    [
        lambda res: res.plot_prediction(),
        lambda res: res.plot_residuals(kind="raw"),
        lambda res: res.plot_calibration(),
    ],
)
def test_points_have_error_bars(plot):
    (bars,) = plot(fit("reml", "y ~ x")).axes[0].containers
    lengths = [np.ptp(segment[:, 1]) for segment in bars.lines[2][0].get_segments()]
    close(sorted(lengths), 2 * np.sqrt(sorted(DATA.v)))
    plain = smh.fgls("y ~ x", DATA, variance=smh.Power("x")).fit()
    assert not plot(plain).axes[0].containers


def test_the_prediction_band_is_that_of_a_true_value():
    res = fit("reml", "y ~ x")
    ax = res.plot_prediction().axes[0]
    (band,) = (part for part in ax.collections if part.get_label() == "95% prediction")
    top = res.get_prediction({"x": [DATA.x.max()], "v": [0]}).summary_frame().obs_ci_upper
    close(band.get_paths()[0].vertices[:, 1].max(), top)

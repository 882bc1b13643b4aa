"""Tests on residuals after absorbed effects: their formulas, their level and their power."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sm_hetero as smh
from sm_hetero.design import absorbed
from tests.studies import panel_tests as study
from tests.support import close, flat


def drawn(data, errors=study.normal, absorb="id"):
    return next(study.fits(data, absorb, errors, 1))


def with_noise(data):
    return data.assign(y=np.random.default_rng(4).normal(size=len(data)))


def residual_maker(data, *columns):
    x = np.column_stack([pd.get_dummies(data.id), *columns]) * np.sqrt(data[["w"]].to_numpy())
    return np.eye(len(data)) - x @ np.linalg.pinv(x)


@pytest.fixture(scope="module")
def awkward():
    """Shuffled and weighted, with units of one to six rows."""
    data = with_noise(study.weighted(study.panel(25, range(1, 7)))).sample(frac=1, random_state=0)
    return data, smh.wls("y ~ x", data, weights="w", absorb="id").fit()


def test_breusch_pagan_equals_its_twin_in_whole_matrices(awkward):
    data, res = awkward
    left = residual_maker(data, data.x).diagonal()
    kept = left > 1e-8
    within = residual_maker(data)[np.ix_(kept, kept)]
    correlation = within**2 / np.outer(within.diagonal(), within.diagonal())
    squares = res.wresid.to_numpy()[kept] ** 2 / left[kept]
    z = data[["x", "z"]].to_numpy()[kept]
    z = z - z.mean(axis=0)
    covariance = z.T @ correlation @ z
    test = res.breusch_pagan("x + z", "original")
    score = squares @ z
    close(test.statistic, score @ np.linalg.solve(2 * res.scale**2 * covariance, score))
    slopes, (ssr,) = np.linalg.lstsq(z, squares - squares.mean(), rcond=None)[:2]
    bread = np.linalg.inv(z.T @ z)
    close(test.params[1:], slopes)
    close(test.table.se[1:] ** 2, (bread @ covariance @ bread).diagonal() * ssr / (len(z) - 3))


def test_serial_correlation_equals_its_twin_in_whole_matrices(awkward):
    data, res = awkward
    unit, t, e = data.id.to_numpy(), data.t.to_numpy(), res.wresid.to_numpy()
    same = unit == unit[:, None]
    lag = same * (t[:, None] - t == 1.0)
    whole, within = residual_maker(data, data.x), residual_maker(data)
    df = np.maximum(same @ whole.diagonal(), 1e-8)
    form = (lag + 1.0 * lag.T) / 2 - np.diag(same @ (lag * whole).sum(axis=1) / df)
    scaled = form @ within * np.sqrt((same @ e**2) ** 2 / (df * (df + 2)))
    new = np.sum((whole @ lag @ e) ** 2) / np.sum((within @ lag @ e) ** 2)
    expected = (e @ form @ e) ** 2 / (2 * np.trace(scaled @ scaled)) / new
    close(res.serial_correlation("t", "id").statistic, expected, 1e-7)


def test_bartletts_test_of_the_levels_is_scipys():
    data = with_noise(study.panel(20, range(2, 7)))
    # A regressor in a unit of its own takes no leverage from the others.
    extra = pd.DataFrame({"id": 99, "x": [0.0, 1.0], "y": [0.0, 1.0]})
    res = smh.ols("y ~ x", pd.concat([data.assign(x=0.0), extra]), absorb="id").fit()
    expected = stats.bartlett(*(unit.y for _, unit in data.groupby("id")))
    close(res.group_variance_test("id", "bartlett").pvalue, expected.pvalue)


@pytest.mark.parametrize(
    ("data", "absorb", "errors", "tests"),
    [
        (study.panel(60, 3), "id", study.normal, ["BP", "by unit", "by period", "serial"]),
        (study.panel(60, [2, 3, 9]), ["id", "t"], study.skewed, ["Glejser", "by kind", "White"]),
    ],
)
@pytest.mark.slow
def test_the_level_holds(data, absorb, errors, tests):
    """Of 200 samples, a test at 5% rejects between 3 and 20 but for once in 300 times."""
    assert study.rejections(data, absorb, errors, 200, tests).between(0.015, 0.1).all()


def test_the_power_is_kept():
    data = study.panel(200, 4)
    assert (drawn(data, study.unequal).het_tests().pvalue < 0.01).all()
    assert drawn(data, study.autoregressive).serial_correlation("t", "id").pvalue < 0.01


def test_the_report_finds_a_correlation_that_the_effects_hide():
    report = drawn(study.panel(300, 4), study.autoregressive).diagnose("id")
    finding = report.findings[0]
    assert finding.kind == "dependence" and "a correlation of 0." in finding.evidence


@pytest.mark.parametrize("absorb", ["id", ["id", "t"]])
def test_two_periods_cannot_be_compared(absorb):
    res = drawn(study.weighted(study.panel(40, 2)), absorb=absorb)
    for call in (
        lambda: res.serial_correlation("t", "id"),
        lambda: res.breusch_pagan("t"),
        lambda: res.glejser("t"),
        lambda: res.group_variance_test("t"),
        lambda: res.group_variance_test("t", "bartlett"),
    ):
        with pytest.raises(smh.EstimationError, match="equal and opposite"):
            call()
    assert res.breusch_pagan("t + z").df == 1


def test_three_periods_have_one_correlation_to_test():
    res = drawn(study.panel(40, 3))
    one, two = (res.serial_correlation("t", "id", lags) for lags in (1, 2))
    assert two.df == 1 and "autocorrelation of -0.33" in one.note
    close(two.statistic, one.statistic, 0.02)


def test_what_cannot_be_allowed_for_is_said():
    skewed, normal = (drawn(study.panel(300, 3), e) for e in (study.skewed, study.normal))
    assert "skewed" in skewed.breusch_pagan("_fitted").note
    assert skewed.breusch_pagan().note == normal.breusch_pagan("_fitted").note == ""
    assert "unless the errors are normal" in normal.group_variance_test("id").note
    with pytest.raises(smh.EstimationError, match="errors are skewed"):
        skewed.group_variance_test("id")
    assert "spread" not in [finding.kind for finding in skewed.diagnose("id").findings]


def test_no_dummies_are_written_out(awkward, monkeypatch):
    monkeypatch.setattr(absorbed, "MAX_LEVELS", 0)
    assert awkward[1].het_tests().df[["Breusch-Pagan", "White"]].tolist() == [1, 2]


@pytest.mark.parametrize(("units", "periods", "noted"), [(30, 3, True), (4, 50, False)])
def test_dummies_for_small_groups_point_to_absorb(units, periods, noted):
    res = smh.ols("y ~ x + C(id)", with_noise(study.panel(units, periods))).fit()
    tests = res.breusch_pagan(), res.glejser(), res.white(False), res.group_variance_test("t")
    for text in [*(test.note for test in tests), res.serial_correlation().note]:
        assert ("absorb=" in text) == noted
    assert ("small groups: use absorb=" in flat(res.diagnose())) == noted


def test_a_finding_that_dummies_may_have_made_says_so():
    report = smh.ols("y ~ x + C(id)", with_noise(study.panel(150, 3))).fit().diagnose()
    assert ["absorb=" in f.evidence for f in report.findings if f.kind == "spread"] == [True]

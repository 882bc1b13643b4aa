"""Long work shows its progress, and short work prints nothing."""

import pytest

import sm_hetero as smh
from sm_hetero.progress import progress
from tests.support import EDU


@pytest.mark.parametrize("seconds", [0, 1000])
@pytest.mark.parametrize("kind", [list, iter])
def test_every_item_comes_once_with_or_without_a_bar(kind, seconds, capsys, monkeypatch):
    monkeypatch.setattr("sm_hetero.progress.QUIET_SECONDS", seconds)
    assert list(progress(kind(range(5)), "counting", "number")) == [0, 1, 2, 3, 4]
    assert ("counting" in capsys.readouterr().err) == (seconds == 0)


def test_a_choice_of_variance_shows_its_fits_and_their_steps(edu, capsys, monkeypatch):
    monkeypatch.setattr("sm_hetero.progress.QUIET_SECONDS", 0)
    smh.select_variance(EDU, edu, [smh.Power("_fitted")])
    shown = capsys.readouterr().err
    assert all(label in shown for label in ("variance functions", "weights", "likelihood"))


@pytest.mark.parametrize(
    ("call", "label"),
    [
        (lambda d: smh.stepwise(EDU, d), "stepwise"),
        (lambda d: smh.ols(EDU, d).fit().boxcox(), "Box-Cox"),
        (lambda d: smh.ols("Y ~ C(Region)", d).fit().pairwise("Region"), "comparisons"),
        (lambda d: smh.ols("Y ~ C(Region)", d).fit().pairwise("Region", control=1), "Dunnett"),
    ],
)
def test_searches_and_comparisons_show_theirs(edu, call, label, capsys, monkeypatch):
    monkeypatch.setattr("sm_hetero.progress.QUIET_SECONDS", 0)
    monkeypatch.setattr("sm_hetero.comparisons.cells._BATCH", 8)
    call(edu)
    assert label in capsys.readouterr().err


@pytest.mark.parametrize(("method", "label"), [("iterate", "Prais"), ("reml", "joint likelihood")])
def test_a_correlated_fit_shows_its_rounds(method, label, edu, capsys, monkeypatch):
    monkeypatch.setattr("sm_hetero.progress.QUIET_SECONDS", 0)
    smh.fgls(EDU, edu, variance=smh.Power("_fitted"), correlation=smh.AR1("Region")).fit(method)
    assert label in capsys.readouterr().err

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary
from statsmodels.stats.stattools import durbin_watson, jarque_bera

import sm_hetero as smh
from tests.support import EDU, flat


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_every_form_has_the_whole_story(edu, form):
    edu.loc[48, "X1"] = np.nan
    summary = smh.fgls(EDU, edu, groups="Region").fit().summary()
    assert isinstance(summary, Summary)
    text = flat(getattr(summary, form)())
    expected = ["-316.024", "77.419", "1632.50", "1.177", "two-step", "Weighted MSE", "0.760"]
    expected += ["R-squared (weighted)", "R-squared (original scale)", "0.477", "36.52"]
    for piece in [*expected, "1 row dropped for missing X1: 48"]:
        assert piece in text


def test_the_note_on_estimated_weights(regional, edu):
    assert flat(regional.summary()).count("HC-FGLS") == 1
    known = smh.fgls(EDU, edu, variance=smh.Power("X1", 2)), smh.wls(EDU, edu, weights="X1")
    for res in (*(model.fit() for model in known), regional.get_robustcov_results("HC3")):
        assert "HC-FGLS" not in flat(res.summary())


def test_residual_statistics(regional, by_hand):
    for value in (*jarque_bera(by_hand.wresid), durbin_watson(by_hand.wresid)):
        assert f"{value:.3f}" in flat(regional.summary())
    assert "Skew" not in flat(regional.summary(slim=True))


def test_labels_are_escaped(edu):
    labels = edu.Region.map({1: "<script>", 2: "R&D_1", 3: "50% {off}", 4: "a\\b"})
    summary = smh.fgls("Y ~ zone", edu.assign(zone=labels), groups="zone").fit().summary()
    assert "<script>" not in summary.as_html() and "&lt;script&gt;" in summary.as_html()
    for escaped in (r"R\&D\_1", r"50\% \{off\}", r"a\textbackslash{}b", "$<$script$>$"):
        assert escaped in summary.as_latex()


def test_many_groups_stay_readable():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=3000), "g": np.arange(3000) % 300})
    text = smh.fgls("y ~ 1", data, groups="g").fit().summary().as_text()
    assert "of 300 groups" in text
    assert len(text.splitlines()) < 60 and max(map(len, text.splitlines())) <= 80


def test_an_exact_fit_is_noted(edu):
    for response in (2 * edu.X1, 0, 7):
        assert "The fit is exact" in flat(smh.ols(EDU, edu.assign(Y=response)).fit().summary())


def test_each_latex_table_is_one_tabular(regional):
    summary = regional.summary()
    assert summary.as_latex().count(r"\begin{tabular}") == len(summary.tables) == 4

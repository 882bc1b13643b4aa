"""Differences of means, against emmeans, mvtnorm, scipy and Games and Howell's formulas."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sm_hetero as smh
from sm_hetero.comparisons import largest_t
from tests.comparisons.stored import STORED, THREE_WAY, agrees, layout, notes, with_empty_cell
from tests.support import book, close, printed


@pytest.mark.parametrize("adjust", ["tukey", "holm", "bonferroni", "none"])
@pytest.mark.parametrize("wls", [smh.wls, smf.wls], ids=["ours", "statsmodels"])
def test_pairs_equal_emmeans(adjust, wls):
    data = layout()
    res = wls(THREE_WAY, data, weights=data.w).fit()
    for within, key in ((None, "pairs"), ("a", "pairs_within")):
        expected = pd.DataFrame(STORED[key][adjust])
        table = smh.pairwise(res, "b", within, adjust=adjust)
        pairs = table.index.get_level_values("b")
        outer = np.arange(len(table)) // 6
        order = pd.MultiIndex.from_arrays([outer, pairs]).get_indexer(
            list(zip(outer, expected.label, strict=True))
        )
        # R finds a quantile of the studentized range to four decimals.
        limits = ["lower", "upper"]
        agrees(table.iloc[order].drop(columns=limits), expected, 1e-6)
        close(table.iloc[order][limits], expected[limits], 0, 1e-4 if adjust == "tukey" else 1e-9)


def test_each_level_against_a_control():
    res = smh.wls(THREE_WAY, layout(), weights="w").fit()
    table = res.pairwise("b", control="b2", adjust="holm")
    assert list(table.index) == STORED["control"]["label"]
    assert list(table) == ["difference", "se", "df", "t", "pvalue", "lower", "upper"]
    agrees(table, STORED["control"])


@pytest.mark.parametrize(("case", "terms"), [("independent", "b"), ("adjusted", "b + a + x")])
def test_tukey_with_a_control_is_dunnetts_test(case, terms):
    table = smh.ols(f"y ~ {terms}", layout()).fit().pairwise("b", control="b2")
    close(table.pvalue, STORED["dunnett"][case], 0, atol=1e-6)
    assert "Dunnett" in notes(table)


def test_one_way_reml_with_kenward_roger_is_games_howell():
    data = layout().query("site < 6")
    res = smh.fgls("y ~ C(site)", data, groups="site").fit("reml", cov_type="kenward-roger")
    table, groups = res.pairwise("site"), dict(list(data.groupby("site").y))
    for first, second in combinations(groups, 2):
        welch = stats.ttest_ind(groups[second], groups[first], equal_var=False)
        pvalue = stats.studentized_range.sf(np.sqrt(2) * abs(welch.statistic), 5, welch.df)
        row = table.loc[f"{second} - {first}"]
        close(row[["t", "df", "pvalue"]], [welch.statistic, welch.df, pvalue], 1e-6)


@pytest.mark.parametrize("control", [None, "b1"])
@pytest.mark.parametrize("adjust", ["tukey", "bonferroni", "none"])
def test_an_interval_just_reaches_zero_at_its_p_value(adjust, control):
    res = smh.ols("y ~ b + a + x", layout()).fit(cov_type="HC2-BM")
    pvalues = res.pairwise("b", adjust=adjust, control=control).pvalue
    table = res.pairwise("b", adjust=adjust, control=control, alpha=pvalues.min())
    close(table.loc[pvalues.idxmin(), ["lower", "upper"]].abs().min(), 0, atol=1e-8)


def test_the_studentized_range_equals_rs():
    for means, part in pd.DataFrame(STORED["range"]).groupby("means"):
        tail = largest_t.among_all_pairs(means).sf(part.q / np.sqrt(2), part.df)
        close(tail, part["tail"], 0, atol=2e-6)  # the accuracy of ptukey


@pytest.mark.parametrize(("means", "df"), [(3, 1.2), (6, 2.5), (50, 7), (200, 30), (4, np.inf)])
def test_the_studentized_range_equals_scipys_at_few_df_and_in_the_tail(means, df):
    largest = largest_t.among_all_pairs(means)
    for alpha in (0.5, 0.05, 1e-4):
        critical = largest.isf(alpha, np.array([df]))
        close(stats.studentized_range.sf(np.sqrt(2) * critical, means, df), alpha, 1e-6)


def test_slopes_that_differ_are_compared_where_asked():
    res = smh.ols("y ~ c * x", layout()).fit()
    table = res.pairwise("c", within="x", at={"x": [2, 7]})
    assert list(table.index) == [(2, "True - False"), (7, "True - False")]
    expected = res.t_test([[0, 1, 0, 2], [0, 1, 0, 7]])
    close(table[["difference", "pvalue"]].T, [expected.effect, expected.pvalue])
    assert "not adjusted across the levels of x" in notes(table) and "Tukey" not in notes(table)


def test_cells_of_a_crossing_are_compared():
    data = layout()
    table = smh.ols("y ~ a * c", data).fit().pairwise(["a", "c"], control=("a2", True))
    means = data.groupby(["a", "c"]).y.mean()
    close(table.difference, means.drop(("a2", True)) - means["a2", True])
    assert table.index[0] == "(a1, False) - (a2, True)"


@pytest.mark.filterwarnings("ignore::sm_hetero.CollinearityWarning")
def test_a_difference_that_is_not_estimable_is_left_out_of_its_family():
    res = smh.ols("y ~ a * b", with_empty_cell()).fit()
    with pytest.warns(smh.HeteroWarning, match=r"\(a = a2, b = b3\)"):
        table = res.pairwise("b")
    assert table.difference.isna().tolist() == ["b3" in pair for pair in table.index]
    close(table.dropna(), res.pairwise("b", at={"b": ["b1", "b2", "b4"]}))


def test_the_insect_sprays():
    model = smh.fgls("count ~ spray", book("r_insectsprays"), groups="spray")
    row = model.fit("reml", cov_type="kenward-roger").pairwise("spray").loc["D - C"]
    printed(row[["difference", "se", "df", "pvalue"]], "2.8333 0.92045 20.872 0.05567")


MISTAKES = [
    ({"adjust": "sidak"}, "adjust must be"),
    ({"within": "b"}, "both by and within"),
    ({"control": "b9"}, "b has no level 'b9'"),
    ({"control": ["b1", "b2"]}, "one level of each"),
    ({"at": {"b": "b1"}}, "no pair to compare"),
]


@pytest.mark.parametrize(("arguments", "message"), MISTAKES)
def test_mistakes(arguments, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.ols("y ~ a + b", layout()).fit().pairwise("b", **arguments)


def test_many_small_groups_are_pointed_to_holms_method():
    res = smh.ols("y ~ C(g)", layout()[:40].assign(g=np.arange(40) % 10)).fit(cov_type="HC2-BM")
    assert "'holm' is safer" in notes(res.pairwise("g"))
    assert "safer" not in notes(res.pairwise("g", at={"g": [0, 1, 2]}))

import re

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from tests.support import EDU, R, book, close, flat, same_fit


def test_the_default_candidates_on_one_likelihood(no_ak):
    found = smh.select_variance(EDU, no_ak, groups="Region")
    each = {f"LogLinear('{z}')" for i in (1, 2, 3) for z in (f"X{i}", f"C(Region):np.log(X{i})")}
    each |= {"Power('_fitted')", "LinearVariance('I(_fitted**2)')", "ConstantPower('_fitted')"}
    assert set(found.table.index) == {"constant", "LogLinear()", "Groups('Region')"} | each
    assert found.table.bic.is_monotonic_increasing
    close(found.table.llf["Groups('Region')"], R["gls"]["ident"]["ml"]["loglik"], 1e-8)
    close(found.table.bic.iloc[0], found.results.bic)
    close(found.table.bic["constant"], smh.ols(EDU, no_ak).fit().bic)
    same_fit(found.results, smh.fgls(EDU, no_ak, groups="Region").fit("ml"))


def test_constant_variance_can_win():
    rng = np.random.default_rng(0)
    frames = (pd.DataFrame(rng.normal(size=(200, 3)) + 9, columns=list("yab")) for _ in range(20))
    winners = [smh.select_variance("y ~ .", frame) for frame in frames]
    assert sum(found.variance is None for found in winners) >= 16


def test_a_failed_candidate_is_listed_with_its_reason(edu):
    candidates = {"typo": "X9", "tiny": smh.Groups("State"), "line": smh.LinearSD("X1")}
    found = smh.select_variance(EDU, edu, candidates)
    assert found.table.index.tolist() == ["line", "constant", "typo", "tiny"]
    assert found.table.method["line"] == "ml"
    assert "no column 'X9'" in found.table.reason["typo"]
    assert "tiny was not fitted" in flat(found.summary())


def test_all_candidates_use_the_same_rows(edu):
    edu["z"] = edu.X1.mask(edu.index < 5)
    found = smh.select_variance(EDU, edu, ["z", "X2"])
    close(found.table.llf, smh.select_variance(EDU, edu[5:], ["z", "X2"]).table.llf)


def test_a_bad_formula_is_an_error_not_a_reason(edu):
    with pytest.raises(smh.DataError, match="no column 'X9'"):
        smh.select_variance("Y ~ X9", edu)


def test_a_calibration_gets_two_components_in_its_concentration():
    found = smh.select_variance("absorption ~ concentration", book("rl95_cadmium"))
    assert repr(found.variance) == "LinearVariance('I(concentration**2)')"
    assert found.table.k_variance["ConstantPower('concentration')"] == 2
    assert "Power('concentration')" not in found.table.index  # there is a blank


def test_a_power_by_crossed_groups_with_awkward_names():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"body size": rng.uniform(1, 30, 200), "lab no": rng.integers(2, size=200)})
    data["kit"] = rng.choice(["a", "b"], 200)
    exponent = 0.2 + data["lab no"] + 0.5 * (data.kit == "b")
    data["y"] = 100 + rng.normal(size=200) * data["body size"] ** exponent
    found = smh.select_variance("y ~ Q('body size')", data, groups=["lab no", "kit"])
    close(np.sort(found.results.variance_params[1:] / 2), [0.2, 0.7, 1.2, 1.7], atol=0.2)


def test_a_subset_is_the_same_as_cutting_the_data(edu, no_ak):
    found = smh.select_variance(EDU, edu, ["X1"], "Region", subset="State != 'AK'")
    expected = smh.select_variance(EDU, no_ak, ["X1"], "Region")
    close(found.table.llf, expected.table.llf)
    assert found.results.refit(data=edu).nobs == 49


def test_absorbed_effects_rank_the_candidates_as_their_dummies_do(edu):
    absorbed = smh.select_variance("Y ~ X1 + X2", edu, groups="Region", absorb="Region")
    assert (absorbed.table.reason == "").all()
    candidates = [smh.LogLinear("X1 + X2"), smh.Power("_fitted")]
    dummies = smh.select_variance("Y ~ X1 + X2 + C(Region)", edu, candidates, groups="Region")
    columns = ["k_variance", "llf", "aic", "bic"]
    close(absorbed.table.loc[dummies.table.index, columns], dummies.table[columns], 1e-8)


def test_groups_may_be_a_variance_function_as_in_fgls(no_ak):
    by_name = smh.select_variance(EDU, no_ak, groups="Region").table
    assert smh.select_variance(EDU, no_ak, groups=smh.Groups("Region")).table.equals(by_name)


@pytest.mark.parametrize(
    ("weight", "call"),
    [
        ("1/X1", 'Power("X1", exponent=1)'),
        ("1/X1**2", 'Power("X1", exponent=2)'),
        (" 1.0 / (X1^2)", 'Power("X1", exponent=2)'),
        ("1/np.sqrt(X1)", 'Power("X1", exponent=0.5)'),
    ],
)
def test_a_weight_in_place_of_a_variance_is_told_what_to_write(edu, weight, call):
    with pytest.warns(smh.HeteroWarning, match=re.escape(call)):
        smh.select_variance(EDU, edu, [weight, "1/X2"])
    with pytest.raises(smh.DataError, match=re.escape(call)):
        smh.fgls(EDU, edu, variance=weight)
    advised = smh.fgls(EDU, edu, variance=eval(call, vars(smh))).fit()
    same_fit(advised, smh.wls(EDU, edu, weights=weight.strip().replace("^", "**")).fit())


@pytest.mark.parametrize("failing", [{"candidates": ["X9", "z"]}, {"groups": "row"}])
def test_the_constant_variance_never_wins_quietly_by_default(failing):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)) + 9, columns=list("yxz"))
    with pytest.warns(smh.HeteroWarning, match="not against every candidate.*was not fitted"):
        assert smh.select_variance("y ~ x", data.assign(row=data.index), **failing).variance is None

import re
import warnings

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


@pytest.mark.slow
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


def heaviest_share(res):
    return np.max(res.weights) / np.sum(res.weights)


def few_rows(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(1, 10, 8)
    return pd.DataFrame({"x": x, "y": 1 + 2 * x + rng.normal(size=8)})


def test_weights_that_collapse_warn_and_do_not_win():
    collapsed = 0
    for data in map(few_rows, range(80)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                res = smh.fgls("y ~ x", data, variance="x").fit("ml")
            except smh.EstimationError:  # a variance reached zero
                continue
            if heaviest_share(res) < 0.9:
                continue
            found = smh.select_variance("y ~ x", data, ["x"])
        collapsed += 1
        assert f"is on row {np.argmax(res.weights)}." in str(caught[0].message)
        assert "have collapsed" in flat(res.summary())
        assert found.variance is None and "have collapsed" in found.table.reason["LogLinear('x')"]
    assert collapsed >= 3


def test_a_dilution_series_has_steep_weights_by_right():
    x = 10.0 ** np.arange(8)
    data = pd.DataFrame({"x": x, "y": 2 * x + 0.05 * x * np.random.default_rng(0).normal(size=8)})
    found = smh.select_variance("y ~ x", data, [smh.Power("x")], method="reml")
    assert heaviest_share(found.results) > 0.9
    assert "often wins by chance" in flat(found.summary())


def test_known_weights_do_not_count_as_a_collapse(no_ak):
    weights = np.r_[1000.0, np.ones(48)]
    assert heaviest_share(smh.fgls(EDU, no_ak, variance="X1", weights=weights).fit()) > 0.9


def test_ranking_by_reml_is_nlmes(no_ak):
    found = smh.select_variance(EDU, no_ak, [], "Region", method="reml")
    llf, row = R["gls"]["ident"]["reml"]["loglik"], found.table.loc["Groups('Region')"]
    close(row[["llf", "aic", "bic"]], [llf, 14 - 2 * llf, 7 * np.log(45) - 2 * llf], 1e-8)
    assert set(found.table.method) == {"reml"} and "BIC (REML)" in flat(found.summary())
    same_fit(found.results, smh.fgls(EDU, no_ak, groups="Region").fit("reml"))
    with pytest.raises(smh.HeteroError, match="method must be one of 'ml', 'reml'"):
        smh.select_variance(EDU, no_ak, method="loo")


def suggested(found, **names):
    return eval(flat(found.summary()).partition("To report it: ")[2], {"smh": smh, **names})


def test_the_summary_gives_a_refit_that_runs(edu, no_ak):
    found = smh.select_variance(EDU, edu, [], "Region", subset="State != 'AK'")
    expected = smh.fgls(EDU, no_ak, groups="Region").fit("loo", cov_type="HC-FGLS")
    same_fit(suggested(found, data=edu), expected)
    found = smh.select_variance(EDU, no_ak, [], no_ak.Region.to_numpy())
    same_fit(suggested(found, data=no_ak, variance=found.variance), expected)
    found = smh.select_variance(EDU, edu, [], weights=1 / edu.X1)
    expected = smh.wls(EDU, edu, weights="1/X1").fit(cov_type="HC3")
    same_fit(suggested(found, data=edu, weights=1 / edu.X1), expected)


@pytest.mark.parametrize("power", [0, 1])
def test_every_candidate_gets_the_correlation(power):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"firm": np.repeat(range(40), 5), "x": rng.uniform(1, 10, 200)})
    data["y"] = data.x + (rng.normal(size=40)[data.firm] + rng.normal(size=200)) * data.x**power
    shared = smh.Exchangeable("firm")
    found = smh.select_variance("y ~ x", data, [smh.Power("x")], correlation=shared)
    assert (found.variance is None) == (power == 0)
    for name, variance in [("constant", None), ("Power('x')", smh.Power("x"))]:
        res = smh.fgls("y ~ x", data, variance=variance, correlation=shared).fit("ml")
        close(found.table.loc[name, ["llf", "bic"]], [res.llf, res.bic])
    same_fit(found.results.refit(), found.results)
    model = smh.fgls("y ~ x", data, variance=found.variance, correlation=shared)
    same_fit(suggested(found, data=data), model.fit("reml", cov_type="kenward-roger"))


def test_the_defaults_share_a_reading_and_equal_the_same_candidates_given(edu):
    options = {"subset": "X1 > 3600", "weights": "X3"}
    edu.loc[3, "X2"] = np.nan
    found = smh.select_variance(EDU, edu, groups="Region", **options)
    names = found.table.index.drop(["constant", "Groups('Region')"])
    given = smh.select_variance(
        EDU, edu, [eval(f"smh.{name}") for name in names], groups="Region", **options
    )
    close(given.table.llf[found.table.llf.dropna().index], found.table.llf.dropna())
    close(found.results.params, given.results.params)
    assert "missing X2" in flat(found.summary()) and "missing X2" in flat(found.results.summary())

"""A covariance that cannot show a contrast's error says so, wherever that contrast is reported."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import book, close, flat

TWO_WAY = ["id", "t"]


def panel(units=50, periods=10, treated=1, seed=0):
    """Return shuffled rows of noise, with D = 1 in the second half for the first few ids."""
    rng = np.random.default_rng(seed)
    unit, t = np.divmod(rng.permutation(units * periods), periods)
    x, y, noise = rng.standard_normal((3, len(t)))
    treatment = 1.0 * ((unit < treated) & (t >= periods // 2))
    columns = {"id": unit, "t": t, "x": x, "y": y, "D": treatment, "noise": noise}
    return pd.DataFrame(columns).assign(w=rng.uniform(0.3, 3, len(t)), state=unit // 5)


def by(groups, cov_type="cluster", **more):
    return {"cov_type": cov_type, "cov_kwds": {"groups": groups, **more}}


def over_time(cov_type, **more):
    return {"cov_type": cov_type, "cov_kwds": {"time": "t", "maxlags": 2, **more}}


def warns(match):
    return pytest.warns(smh.HeteroWarning, match=match)


ONLY_D = "too small for coefficient 'D';"
MODELS = {
    "absorbed": lambda data: smh.ols("y ~ x + D", data, absorb=TWO_WAY),
    "dummies": lambda data: smh.ols("y ~ x + D + C(id) + C(t)", data),
    "mixed": lambda data: smh.ols("y ~ x + D + C(id)", data, absorb="t"),
    "no effects": lambda data: smh.ols("y ~ x + D", data),
    "weights and gaps": lambda data: smh.wls("y ~ x + D", data[60:], weights="w", absorb=TWO_WAY),
    "estimated weights": lambda data: smh.fgls("y ~ x + D", data, groups="t", absorb=TWO_WAY),
}


@pytest.mark.parametrize("cov_type", ["cluster", "CR2"])
@pytest.mark.parametrize("model", MODELS)
def test_one_treated_cluster_is_named_and_several_are_not(model, cov_type):
    with warns(ONLY_D):
        res = MODELS[model](panel()).fit(**by("id", cov_type))
    assert ONLY_D in flat(res.summary())
    res.t_test("x"), res.f_test("x")
    MODELS[model](panel(treated=10)).fit(**by("id", cov_type)).t_test("D")


@pytest.mark.parametrize("seed", range(12))
def test_blind_coefficients_are_those_lost_with_some_cluster(seed):
    """The twin leaves out each cluster in turn, and asks which slopes the rest determine."""
    rng = np.random.default_rng(seed)
    data = panel(rng.integers(4, 9), 8, seed=seed).iloc[5:]
    names = ["a", "b", "c"]
    for name in names:
        chosen = rng.choice(data.id.unique(), rng.integers(1, 4), replace=False)
        data = data.assign(**{name: data.id.isin(chosen) * rng.standard_normal(len(data))})
    rank, lost = np.linalg.matrix_rank, set()
    for unit in data.id.unique():
        rest = pd.get_dummies(data[data.id != unit][[*names, *TWO_WAY]], columns=TWO_WAY) * 1.0
        lost |= {name for name in names if rank(rest) == rank(rest.drop(columns=name))}
    data["only"] = (data.id == 0) * data.x
    with warns("'only'") as caught:
        smh.wls("y ~ a + b + c + only", data, weights="w", absorb=TWO_WAY).fit(**by("id", "CR2"))
    assert {name for name in names if repr(name) in str(caught[0].message)} == lost


REPORTS = {
    "t_test": (lambda res: res.t_test("x, 2*D - x"), r"for '-x \+ 2\*D';"),
    "f_test": (lambda res: res.f_test("x, D"), "the test of 'x' and 'D'"),
    "wald_test_terms": (lambda res: res.wald_test_terms(), "the test of 'D'"),
    "anova": (lambda res: res.anova(), "the test of D;"),
    "marginal_means": (lambda res: res.marginal_means("D", {"D": [0, 1]}), "the mean of 1"),
    "pairwise": (lambda res: res.pairwise("D", at={"D": [0, 1]}), "the difference of '1"),
    "prediction": (lambda res: res.get_prediction({"x": [0, 0], "D": [0, 1]}), "mean in row 1;"),
    "bootstrap": (lambda res: res.bootstrap(19, rng=0), ONLY_D),
}


@pytest.mark.parametrize("cov_type", ["cluster", "CR2"])
@pytest.mark.parametrize("report", REPORTS)
def test_every_report_of_the_contrast_warns(report, cov_type):
    with warns(ONLY_D):
        res = smh.ols("y ~ x + D", panel()).fit(**by("id", cov_type))
    call, message = REPORTS[report]
    with warns(message):
        call(res)
    call(smh.ols("y ~ x + D", panel(treated=10)).fit(**by("id", cov_type)))


def test_the_report_and_the_bootstrap_after_absorbed_effects():
    with warns(ONLY_D):
        res = MODELS["absorbed"](panel()).fit(**by("id"))
    first = res.diagnose().findings[0]
    assert first.kind == "covariance" and ONLY_D in first.evidence
    with warns(ONLY_D):
        assert ONLY_D in flat(res.bootstrap(19, rng=0).summary())


def test_statsmodels_results_are_judged_too():
    data = panel()
    res = smf.ols("y ~ x + D", data).fit(**by(data.id))
    assert ONLY_D in smh.diagnose(res).findings[0].evidence
    with warns("the test of D;"):
        smh.anova(res)


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_fit_still_knows(remove_data):
    with warns(ONLY_D):
        res = MODELS["absorbed"](panel()).fit(**by("id"))
    res.save(file := io.BytesIO(), remove_data=remove_data)
    with warns("too small for 'D';"):
        smh.load(io.BytesIO(file.getvalue())).t_test("x, D")


@pytest.mark.parametrize(
    ("treatment", "options"),
    [
        ("t == 3", over_time("hac-groupsum")),
        ("t == 3", over_time("HAC")),
        ("t == 3", by(TWO_WAY)),
        ("(t == 3) & (id == 3)", over_time("hac-panel", groups="id")),
        ("id == 3", over_time("hac-panel", groups="id", maxlags=9, kernel="uniform")),
        ("(id == 3) * t", by("id")),
        ("(id == 3) + noise / 100", by("id")),
    ],
)
def test_other_units_and_regressors(treatment, options):
    data = panel().assign(D=lambda frame: 1.0 * frame.eval(treatment))
    with warns(ONLY_D):
        smh.ols("y ~ x + D", data).fit(**options)


@pytest.mark.parametrize("cov_type", ["cluster", "CR2"])
def test_two_clusters_with_both_effects(cov_type):
    with warns("coefficient 'x';"):
        smh.ols("y ~ x", panel(2, 20), absorb=TWO_WAY).fit(**by("id", cov_type))


@pytest.mark.parametrize(
    ("formula", "absorb", "options"),
    [
        ("y ~ x + C(id)", None, by("id")),
        ("y ~ x + C(id, Sum) + C(t)", None, by("id", "CR2")),
        ("y ~ 0 + x + C(id)", None, by("state")),
        ("y ~ x + C(id) + C(id):t", None, by("id")),
        ("y ~ x + C(id):t", "id", by("id")),
        ("y ~ x + C(t)", "id", over_time("hac-groupsum")),
        ("y ~ x + C(id)", None, over_time("hac-panel", groups="id")),
        ("y ~ x", TWO_WAY, by(TWO_WAY)),
    ],
)
def test_effects_for_every_unit_are_quiet(formula, absorb, options):
    res = smh.ols(formula, panel(20), absorb=absorb).fit(**options)
    res.summary(), res.conf_int(), res.t_test("x")


def test_dummies_made_by_hand_are_quiet_until_they_are_tested():
    data = panel(8)
    x = pd.get_dummies(data[["x", "id"]], columns=["id"], drop_first=True).assign(one=1) * 1.0
    res = smh.OLS(data.y, x).fit(**by(data.id))
    assert "too small for coefficients 'id_1'" in flat(res.summary())
    with warns("too small for 'id_1 - id_2'"):
        res.t_test("id_1 = id_2")
    with warns(ONLY_D):
        smh.OLS(data.y, x.assign(D=data.D)).fit(**by(data.id))


@pytest.mark.parametrize("cov_type", ["HC2-BM", "HC0", "HC3"])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_two_constant_groups(cov_type, offset):
    y = np.r_[[0.1] * 4, [0.7] * 5, 1, 3, 2, 5] + offset
    data = pd.DataFrame({"y": y, "g": np.repeat(["a", "b", "c"], [4, 5, 4])})
    zero = r"zero but for rounding for coefficients 'Intercept' and 'g\[T.b\]';"
    with warns(zero):
        smh.ols("y ~ g", data[:9]).fit(cov_type=cov_type)
    with warns(zero):
        res = smh.ols("y ~ g", data).fit(cov_type=cov_type)
    with warns("zero but for rounding for the difference of 'b - a';"):
        res.pairwise("g")


def test_kenward_roger_with_under_one_degree_of_freedom():
    model = smh.fgls("Y1 ~ Loc + Var", book("r_immer"), groups="Var")
    with warns("under one degree of freedom for coefficients 'Intercept'"):
        res = model.fit("reml", cov_type="kenward-roger")
    with warns("blocks, leave too little.*for the mean of '.*OLS with cov_type='HC2-BM'"):
        assert res.marginal_means("Var").df.min() < 0.01


def test_a_group_of_two_rows_has_a_whole_degree_of_freedom():
    data = pd.DataFrame({"y": [1.0, 2, 4, 7, 5, 9], "g": list("aabbbb")})
    res = smh.fgls("y ~ g", data, groups="g").fit("reml", cov_type="kenward-roger")
    close(res.marginal_means("g").df, [1, 3], 1e-7)


def test_a_joint_test_with_under_one_degree_of_freedom():
    res = smh.ols("y ~ x + noise + w + t", panel(5)).fit(**by("id", "CR2"))
    with warns("Under one degree of freedom.*test fewer"):
        assert res.f_test("x, noise, w, t").df_denom < 1


def test_hc0_predicts_an_absorbed_level_of_one_row_with_a_warning():
    data = panel(5).assign(id=lambda frame: frame.id.mask(frame.index == 0, 99))
    res = smh.ols("y ~ x", data, absorb="id").fit(cov_type="HC0")
    with warns("too small for the mean in row 0;"):
        res.get_prediction(data[:2])


@pytest.mark.parametrize("groups", ["id", TWO_WAY])
@pytest.mark.parametrize("formula", ["y ~ x + D", "y ~ x + D + C(id)"])
def test_partitions_are_judged_as_the_whole(formula, groups):
    data = panel(20)
    parts = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=3)
    with warns(ONLY_D):
        ours = smh.ols(formula, parts).fit(**by(groups, count_nested=False))
    with warns(ONLY_D):
        whole = smh.ols(formula, data).fit(**by(groups, count_nested=False))
    close(ours.bse["x"], whole.bse["x"])

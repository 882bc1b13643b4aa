import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close, same_fit

FORMULAS = [
    "y ~ x1 + x2",
    "y ~ 1",
    "y ~ 0 + x1",
    "np.log(y) ~ np.sqrt(x1) + I(x2**2)",
    "y ~ g * x1",
    "y ~ 0 + g + flag",
    "y ~ g:flag + x1:x2:g",
    "y ~ g / x1",
    "y ~ (x1 + x2 + g)**2",
    "y ~ C(g, Sum) * C(count, Poly)",
    "y ~ C(g, Treatment('b')) + C(count, levels=[2, 0, 1])",
    "y ~ bs(x1, df=4):g + center(x2) + standardize(center(x3))",
    "y ~ cr(x1, df=3) - 1",
    "y ~ I(x2 > 0)",
    "y ~ ordered + Q('odd name') + C(x1 // 4)",
]


@pytest.fixture
def mixed(sim):
    ordered = pd.Categorical(sim.g, ["c", "a", "b"], ordered=True)
    extra = {"odd name": sim.x5, "count": np.arange(len(sim)) % 3}
    return sim.assign(flag=sim.x4 > 0, ordered=ordered, **extra)


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_matrix_is_patsys(formula, mixed):
    y, x = patsy.dmatrices(formula, mixed)
    res = smh.ols(formula, mixed).fit()
    assert res.model.exog_names == x.design_info.column_names
    assert res.model.endog_names == y.design_info.column_names[0]
    assert res.model.exog.flags.f_contiguous
    close(res.model.exog, x, atol=1e-14)
    new = patsy.build_design_matrices([x.design_info], mixed[3:8])[0]
    close(res.predict(mixed[3:8]), np.asarray(new) @ res.params.to_numpy())
    close(patsy.dmatrix(res.model.data.design_info, mixed[3:8]), new, atol=1e-14)


def test_names_come_from_the_callers_scope(no_ak, regional):
    Y, X1, X2, X3, Region = (no_ak[name] for name in no_ak.columns[1:])  # noqa: RUF059
    res = smh.fgls(EDU, groups="Region").fit()
    same_fit(res, regional)
    assert res.resid.index.equals(no_ak.index)
    close(res.predict_variance(no_ak[:3]), regional.fitted_variance[:3])


def test_scope_arrays_functions_and_matrices_follow_a_subset(edu):
    income, both, power = edu.X1.to_numpy(), edu[["X2", "X3"]].to_numpy(), 2  # noqa: F841

    def shrink(x):
        return x / 1000

    ours = smh.ols("Y ~ shrink(income) + both + I(X2**power)", edu, subset=edu.Region > 1).fit()
    theirs = smf.ols("Y ~ I(X1 / 1000) + X2 + X3 + I(X2**2)", edu[edu.Region > 1]).fit()
    same_fit(ours, theirs, 1e-8)
    with pytest.raises(smh.DataError, match="no column 'income'"):
        ours.predict(edu.assign(X2=0))
    close(ours.predict(edu), theirs.predict(edu), 1e-8)


def test_a_column_wins_over_a_variable_and_may_be_named_like_a_function(edu):
    X1 = np.zeros(50)  # noqa: F841
    data = edu.rename(columns={"X2": "C", "X3": "I"})
    ours = smh.ols("Y ~ X1 + C + I + C(Region)", data).fit()
    same_fit(ours, smf.ols("Y ~ X1 + X2 + X3 + C(Region)", edu).fit())


def test_a_dot_is_every_other_column(edu):
    data = edu.drop(columns="State").rename(columns={"X3": "urban share"}).assign(w=1.0)
    with pytest.warns(smh.HeteroWarning, match="leaves out column 'w'"):
        res = smh.fgls("np.log(Y) ~ . - X2", data, groups="Region", weights="1 / w").fit()
    assert res.model.exog_names == ["Intercept", "X1", "Q('urban share')"]
    with pytest.warns(smh.HeteroWarning, match="leaves out column 'State'"):
        assert smh.ols("Y ~ .", edu).formula == "Y ~ X1 + X2 + X3 + Region"


def test_a_dot_may_stand_for_very_many_columns():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 1500))).add_prefix("v")
    assert len(smh.ols("v0 ~ .", data).exog_names) == 1500


@pytest.mark.parametrize("dtype", ["int16", "int64", "float32"])
def test_powers_of_narrow_or_integer_columns_do_not_overflow(edu, dtype):
    model = smh.ols("Y ~ I(X1**6)", edu.astype({"X1": dtype}))
    close(model.exog[:, 1], edu.X1.astype(float) ** 6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Y ~ X11", "no column 'X11'.*Did you mean 'X1'"),
        ("Y ~ np.log(income)", "no column 'income'.*The columns are 'State'"),
        ("Y ~ id", "no column 'id'"),
        ("Y ~ log(X1)", r"log\(\), which is not defined. Write np.log"),
        ("Y ~ X1 +", "cannot be read"),
        ("Y ~ X1 X2", "neither a column"),
        ("X1 + X2", "no response"),
        ("Y + X1 ~ X2", "more than one response"),
        ("State ~ X1", "'State' must hold numbers"),
        ("Y ~ 0", "no regressor"),
        ("Y ~ _fitted", "not in the model's formula"),
        ("Y ~ np.log(Region - 1)", "log of zero or a negative number in rows 0, 1"),
        ("Y ~ np.log(X3 - 350)", "log of zero or a negative number in row 2\\."),
        ("Y ~ np.sqrt(X3 - 350)", "undefined in row 2\\."),
        ("Y ~ I((X3 - 350) ** 0.5)", "undefined in row 2\\."),
        ("Y ~ I(1 / (X3 - 322))", "infinite in row 2\\."),
        ("Y ~ X1.nope", "could not be evaluated"),
        ("Y ~ State", "50 levels.*identifies rows"),
    ],
)
def test_a_bad_formula_is_explained(edu, formula, message):
    with pytest.raises(smh.DataError, match=message):
        smh.ols(formula, edu)


@pytest.mark.parametrize("spelling", ["Q('{}')", 'Q("{}")', 'Q( "{}" )'])
@pytest.mark.parametrize("name", ["X3", "urban share"])
def test_a_term_is_taken_from_a_dot_however_it_is_quoted(edu, spelling, name):
    data, term = edu[["Y", "X1"]].assign(**{name: edu.X3}), spelling.format(name)
    assert smh.ols(f"Y ~ . - {term}", data).exog_names == ["Intercept", "X1"]
    res = smh.ols(f"Y ~ . + np.log(Q('{name}'))", data).fit()
    smaller = res.refit(f". ~ . - {term} - np.log({spelling.format(name)})")
    assert smaller.model.exog_names == ["Intercept", "X1"]


@pytest.mark.parametrize("options", [{"weights": "1/X3**2"}, {"groups": "X3 > 650"}])
def test_a_dot_says_when_it_leaves_out_a_column_of_an_expression(edu, options):
    data = edu[["Y", "X1", "X3"]]
    with pytest.warns(smh.HeteroWarning, match="dot leaves out column 'X3'"):
        assert smh.fgls("Y ~ .", data, **options).formula == "Y ~ X1"
    assert smh.fgls("Y ~ . - X3", data, **options).formula == "Y ~ X1"
    assert smh.fgls("Y ~ . + X3", data, **options).formula == "Y ~ X1 + X3"

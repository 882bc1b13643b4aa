"""No test, mean or difference depends on the coding, the order of levels, or being saved."""

import pickle

import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.comparisons.stored import layout, with_empty_cell
from tests.support import close, run_python

FITS = {
    "HC3": lambda f, d: smh.wls(f, d, weights="w").fit(cov_type="HC3", use_t=True),
    "HC2-BM": lambda f, d: smh.ols(f, d).fit(cov_type="HC2-BM"),
    "kenward-roger": lambda f, d: smh.fgls(f, d, groups="a").fit("reml", cov_type="kenward-roger"),
    "cluster": lambda f, d: smh.ols(f, d).fit(
        cov_type="cluster", cov_kwds={"groups": "site"}, use_t=True
    ),
    "statsmodels": lambda f, d: smf.ols(f, d).fit(cov_type="HC1", use_t=True),
}
CODINGS = [
    "y ~ C(a, Sum) * C(b, Helmert) + x",
    "y ~ C(a, Treatment('a3')) * C(b, Poly) + x",
    "y ~ 0 + a * C(b, Diff) + x",
]


def answers(res, types=(1, 2, 3)):
    """Tables in an order, and with signs, that do not depend on the order of the levels."""
    pairs = smh.pairwise(res, "b", within="a", at={"a": ["a1", "a3"]})
    return [
        *(smh.anova(res, kind) for kind in types),
        smh.marginal_means(res, "a", at={"b": ["b1", "b2"]}).loc[["a1", "a2", "a3"]],
        pairs.sort_values("se")[["difference", "se", "df", "pvalue"]].abs(),
    ]


def same(found, expected, rtol=1e-7):
    for table, other in zip(found, expected, strict=True):
        close(table, other, rtol)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_coding_order_and_units(fit):
    data = layout()
    expected = answers(fit("y ~ a * b + x", data))
    for formula in CODINGS:
        same(answers(fit(formula, data)), expected)
    # At 1e7, statsmodels' own covariance has only eight digits, and a small p-value loses one more.
    unit = 1e4 if fit is FITS["statsmodels"] else 1e7
    changed = data.sample(frac=1, random_state=0).assign(
        a=lambda d: pd.Categorical(d.a, ["a2", "a3", "a1"]),
        b=lambda d: pd.Categorical(d.b, ["b4", "b1", "b3", "b2"]),
        x=lambda d: unit * d.x + 100 * unit,
    )
    same(answers(fit("y ~ a * b + x", changed)), expected)


@pytest.mark.filterwarnings("ignore::sm_hetero.CollinearityWarning")
@pytest.mark.parametrize("name", ["HC3", "kenward-roger"])
def test_coding_with_an_empty_cell(name):
    expected = answers(FITS[name]("y ~ a * b + x", with_empty_cell()), (1, 2))
    for formula in CODINGS:
        same(answers(FITS[name](formula, with_empty_cell()), (1, 2)), expected)


@pytest.mark.parametrize("name", ["HC2-BM", "kenward-roger", "cluster"])
def test_saved_and_pickled_results(name, tmp_path):
    res = FITS[name]("y ~ C(a, Sum) * b + bs(x, df=4)", layout())
    res.save(tmp_path / "fit")
    for copy in (smh.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        same(answers(copy), answers(res), 1e-10)
        assert len(copy.plot_means("a").axes) == len(copy.plot_prediction().axes[:1]) == 1


def test_a_table_keeps_its_notes_when_pickled():
    table = smh.ols("y ~ a + b", layout()).fit().marginal_means("a")
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_without_the_data_a_covariates_value_must_be_given():
    res = FITS["HC3"]("y ~ a * b + np.log(x)", layout())
    expected = [res.anova(), res.pairwise("a", at={"x": 4})]
    res.remove_data()
    same([res.anova(), res.pairwise("a", at={"x": 4})], expected, 1e-12)
    with pytest.raises(smh.HeteroError, match="remove_data.*at="):
        res.marginal_means("a")


def test_statsmodels_results_built_by_formulaic():
    pytest.importorskip("formulaic")
    pytest.importorskip("statsmodels", "0.15")
    code = """
import statsmodels.formula.api as smf
import numpy as np, sm_hetero as smh
from tests.comparisons.test_invariance_to_coding import answers, layout, same
theirs = smf.ols("y ~ a * b + np.log(x)", layout()).fit()
print(type(theirs.model.data.model_spec).__module__)
same(answers(theirs), answers(smh.ols("y ~ a * b + np.log(x)", layout()).fit()))
"""
    assert run_python(code, SM_FORMULA_ENGINE="formulaic").startswith("formulaic")

"""What needs all the rows at once is refused by name, and never done a partition at a time."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.partitions import r_factors
from tests.partitions.twins import cut, from_frames
from tests.support import close


def demeaned(values):
    return values - np.nanmean(values)


@pytest.mark.parametrize(
    "code",
    [
        "z.shift(1)",
        "z.cumsum()",
        "z.rank()",
        "x.ffill()",
        "x.fillna(x.median())",
        "z.clip(upper=z.quantile(0.99))",
        "I(z - z.mean())",
        "I(z / len(z))",
        "I(k > k.median())",
        "demeaned(z)",
        "center(z)",
        "standardize(z)",
        "bs(z, df=4)",
        "pd.qcut(z, 3)",
        "z.groupby(firm).transform('mean')",
        "g.astype('category').cat.codes",
        "np.arange(len(z))",
        "np.diff(z)",
        # Each partition has one year, so no partition shows the fault alone.
        "I(year - year.mean())",
        "I(year == year.iloc[0])",
        # This is as long as each partition.
        "np.log(values)",
        "I(z * values)",
    ],
)
def test_an_expression_that_mixes_rows(data, code):
    data["year"] = 2000 + data.index // 120
    scope = {"demeaned": demeaned, "pd": pd, "values": np.linspace(1, 2, 120)}
    with pytest.raises(smh.DataError, match=rf"(?s)^{re.escape(code)} .*a partition at a time"):
        smh.ols(f"y ~ {code}", cut(data, [120]), eval_env=scope)


@pytest.mark.parametrize(
    "call",
    [
        lambda d: smh.ols("Y ~ Region.cat.codes", d).fit(),
        lambda d: smh.ols("Y ~ C(Region.cat.codes)", d).fit(),
        lambda d: smh.ols("Y ~ X1", d, subset="Region.cat.codes > 0").fit(),
        lambda d: smh.wls("Y ~ X1", d, weights="Region.cat.codes + 1").fit(),
        lambda d: smh.fgls("Y ~ X1", d, groups="Region.cat.codes").fit(),
        lambda d: smh.ols("Y ~ X1", d).fit(
            cov_type="cluster", cov_kwds={"groups": "Region.cat.codes"}
        ),
    ],
)
def test_codes_need_the_same_categories_in_every_partition(call):
    edu = smh.datasets.education()
    rows = cut(edu, [15, 30]).astype({"Region": "category"})
    with pytest.raises(smh.DataError, match=r"codes of categories.*data\.categorize"):
        call(rows)
    close(call(rows.categorize(["Region"])).bse, call(edu.astype({"Region": "category"})).bse)


@pytest.mark.parametrize("change", [lambda v: v[::-1], lambda v: -v], ids=["moved", "negated"])
@pytest.mark.parametrize(
    ("column", "arguments"),
    [
        ("Region", {"groups": "Region"}),
        ("Y", {"groups": "Region"}),
        ("X1", {"groups": "Region"}),
        ("X2", {"variance": "X2"}),
        ("X2", {"variance": "I(_fitted * X2)"}),
    ],
)
def test_a_file_rewritten_between_passes(tmp_path, column, arguments, change):
    edu, file = smh.datasets.education(), tmp_path / "rows.csv"
    edu.to_csv(file)
    rows = dd.from_map(pd.read_csv, [file])
    model, expected = smh.fgls("Y ~ X1", rows, **arguments), smh.fgls("Y ~ X1", edu, **arguments)
    edu[::-1].to_csv(file)  # the same rows in another order
    close(model.fit(cov_type="HC1").bse, expected.fit(cov_type="HC1").bse)
    edu.assign(**{column: change(edu[column].to_numpy())}).to_csv(file)
    with pytest.raises(smh.DataError, match="gave other rows|unknown values"):
        model.fit(cov_type="HC1")


def fitted(rows):
    return smh.fgls("y ~ z", rows, groups="g").fit()


@pytest.mark.parametrize(
    "call",
    [
        lambda d: smh.ols("demeaned(y) ~ z", d),
        lambda d: smh.ols("y ~ z", d, subset="demeaned(z) > 0"),
        lambda d: smh.wls("y ~ z", d, weights="demeaned(z)**2"),
        lambda d: smh.fgls("y ~ z", d, groups="demeaned(z) > 0"),
        lambda d: smh.fgls("y ~ z", d, variance="demeaned(size)"),
        lambda d: smh.fgls("y ~ z", d, variance="demeaned(_fitted)").fit(),
        lambda d: fitted(d).breusch_pagan("demeaned(_fitted)"),
        lambda d: fitted(d).get_robustcov_results("cluster", groups="demeaned(z) > 0"),
    ],
)
def test_every_argument_is_tested(data, call):
    with pytest.raises(smh.DataError, match=r"demeaned.* needs all the rows at once"):
        call(cut(data, [120]))


ONES = np.ones(240)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda d: smh.ols("y ~ ONES", d), "ONES must be"),
        (lambda d: smh.wls("y ~ z", d, weights=ONES), "weights must be .* got ndarray"),
        (lambda d: smh.wls("y ~ z", d, weights=d.w), "weights must be .* got Series"),
        (lambda d: smh.ols("y ~ z", d, subset=d.z > 0), "subset must be"),
        (lambda d: smh.fgls("y ~ z", d, groups=d.g), "groups must be"),
        (lambda d: smh.fgls("y ~ z", d, variance=smh.Power(ONES)), "covariate must be"),
        (lambda d: smh.fgls("y ~ z", d, variance=smh.LinearSD("size")), "LinearSD"),
        (lambda d: smh.fgls("y ~ z", d, groups="g").fit("loo"), "'loo' needs"),
        (lambda d: smh.fgls("y ~ z", d, variance="size").fit("reml"), "'reml' needs"),
        (lambda d: smh.ols("y ~ z", d).fit("reml"), "With known weights"),
        (lambda d: smh.ols("y ~ z", d).fit_regularized(), "fit_regularized needs"),
        (lambda d: smh.stepwise("y ~ z", d), "only ols"),
        (lambda d: smh.ols("y ~ zz", d), "no column 'zz'.* 'z'"),
        (lambda d: smh.ols("z ~ x", d, missing="raise"), "x is missing in row"),
        (lambda d: smh.ols("y ~ np.log(z)", d), "log of zero or a negative"),
        (lambda d: smh.ols("y ~ z", d, subset="z > 99"), "No rows are left"),
        (lambda d: smh.ols("y ~ z", d[d.z > 99]), "No rows are left"),
        (lambda d: smh.ols("y ~ C(z)", d), "one a row"),
        (lambda d: smh.ols("y ~ z", d, subset="index < 2").fit(), "Too few rows: 2"),
        (lambda d: smh.wls("y ~ z", d, weights="z"), "weights are negative"),
        (lambda d: smh.fgls("y ~ z", d, groups="size").fit(), "only one row"),
        (lambda d: smh.fgls("y ~ z", d, variance=smh.Power("w")).fit(), "not positive"),
        (lambda d: smh.fgls("z ~ I(2 * z)", d, groups="g").fit(), "exactly"),
    ],
)
def test_arguments_and_data(data, call, name):
    with pytest.raises(smh.HeteroError, match=name):
        call(cut(data, [120]))


def test_absorbed_effects(data):
    with pytest.raises(smh.HeteroError, match="absorb= needs all the rows at once"):
        smh.ols("y ~ z", cut(data), absorb="firm")


def test_marginal_means_ask_for_the_values_of_covariates():
    edu = smh.datasets.education()
    res = smh.ols("Y ~ C(Region) + X1", cut(edu, [20])).fit()
    with pytest.raises(smh.HeteroError, match="Dask DataFrame.*at="):
        res.marginal_means("Region")
    line = smf.ols("Y ~ C(Region) + X1", edu).fit()
    expected = line.predict(pd.DataFrame({"Region": [1, 2, 3, 4], "X1": 4000}))
    close(res.marginal_means("Region", at={"X1": 4000})["mean"], expected)


def test_what_results_cannot_do(data):
    rows = cut(data, [120])
    res = fitted(rows)
    for name in ("influence_table", "white", "bootstrap", "diagnose", "refit", "get_prediction"):
        with pytest.raises(smh.HeteroError, match=f"^{name} needs all the rows at once"):
            getattr(res, name)()
    for name in ("resid", "fittedvalues"):
        with pytest.raises(smh.HeteroError, match=f"^{name} needs all the rows at once"):
            getattr(res, name)
    for name in ("HC5", "HC2-BM", "CR2", "HAC", "kenward-roger"):
        with pytest.raises(smh.HeteroError, match=f"'{name}' needs all the rows at once"):
            res.get_robustcov_results(name)
    with pytest.raises(smh.DataError, match=r"data\.compute"):
        res.predict(rows)
    with pytest.raises(smh.DataError, match="on must be"):
        res.breusch_pagan(ONES)
    with pytest.raises(smh.DataError, match=r"x is missing in row.*which the fit used"):
        res.breusch_pagan("x")
    with pytest.raises(smh.DataError, match=r"x is missing in row.*which the fit used"):
        res.get_robustcov_results("cluster", groups="x")
    with pytest.raises(smh.HeteroError, match="at least 2 clusters"):
        res.get_robustcov_results("cluster", groups="size > 0")


def test_a_mean_that_dask_has_yet_to_compute(data):
    rows = cut(data)
    with pytest.raises(smh.DataError, match=r"use mean\.compute"):
        smh.ols("y ~ I(z - mean)", rows, eval_env={"mean": rows.z.mean()})


def test_labels_that_one_partition_would_round(data):
    data["id"] = 2**60 + data.k
    rows = from_frames([data[:120], data[120:].astype({"id": float})])
    with pytest.raises(smh.DataError, match="labels of id have different types"):
        smh.fgls("y ~ z", rows, groups="id").fit()


def test_a_subclass_with_its_own_estimate(data):
    class Doubled(smh.LogLinear):
        def fit(self, z, resid):
            return 2 * super().fit(z, resid)

    with pytest.raises(smh.HeteroError, match=r"Doubled.* needs all the rows at once"):
        smh.fgls("y ~ z", cut(data), variance=Doubled("size"))


def test_too_many_levels_or_groups(data, monkeypatch):
    many = pd.DataFrame({"y": np.arange(2400.0), "id": [f"row {j}" for j in range(2400)]})
    with pytest.raises(smh.DataError, match="id has more than 2,000 levels"):
        smh.ols("y ~ id", cut(many, [1200]))
    monkeypatch.setattr(r_factors, "MAX_FACTOR_CELLS", 90)
    with pytest.raises(smh.DataError, match="allows 10 groups"):
        smh.fgls("y ~ z", cut(data), groups="firm")

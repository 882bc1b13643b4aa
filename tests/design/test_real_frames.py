"""Frames as people have them give the clean frame's answer, or a message that names the cause."""

import io
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sm_hetero as smh
from tests.support import EDU, close, same_fit

FORMULA = "Y ~ X1 + X2 + C(Region) + zone"


def with_empty_rows(data):
    return data.reindex([*data.index[:5], -1, *data.index[5:], -2])


def padded(data):
    return data.assign(zone=[f" {z}\u00a0" if i % 2 else z for i, z in enumerate(data.zone)])


FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "nullable with NA": lambda d: with_empty_rows(d.convert_dtypes()),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow with NA": lambda d: with_empty_rows(d.convert_dtypes(dtype_backend="pyarrow")),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(X1=d.X1.map(Decimal)),
    "sparse": lambda d: d.astype({"X1": pd.SparseDtype(float)}),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "polars with nulls": lambda d: pl.DataFrame(
        {k: [*v, None] for k, v in d.to_dict("list").items()}
    ),
    "dict": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(index=False),
    "repeated index": lambda d: d.set_axis([7] * len(d)),
    "text index": lambda d: d.set_index("State"),
    "multi-level index": lambda d: d.set_index(["Region", "State"]),
    "unused categories": lambda d: d.assign(
        zone=pd.Categorical(d.zone, ["a", "east", "west"]),
        Region=pd.Categorical(d.Region, range(6)),
    ),
    "empty rows": with_empty_rows,
    "padded labels": padded,
    "padded categories": lambda d: padded(d).astype({"zone": "category"}),
    "blank label": lambda d: pd.concat([d, d[:1].assign(zone="  ")], ignore_index=True),
}


@pytest.fixture
def clean(edu):
    return edu.assign(zone=np.where(edu.index % 3 == 0, "east", "west"))


@pytest.mark.parametrize("form", FORMS)
def test_fitting_prediction_and_selection(clean, form):
    messy = FORMS[form](clean)
    options = {"groups": ["Region", "zone"], "weights": "1 / X3"}
    res, expected = (smh.fgls(FORMULA, data, **options).fit() for data in (messy, clean))
    same_fit(res, expected)
    assert res.params.index.equals(expected.params.index)
    assert res.variance_table().index.tolist() == expected.variance_table().index.tolist()
    close(res.breusch_pagan(on="X3").statistic, expected.breusch_pagan(on="X3").statistic)
    assert res.diagnose(groups="zone").findings is not None

    head = {k: v[:5] for k, v in messy.items()} if form == "dict" else messy[:5]
    close(
        res.get_prediction(head).summary_frame(), expected.get_prediction(clean[:5]).summary_frame()
    )
    ours, theirs = (smh.best_subsets(FORMULA, data, groups="zone") for data in (messy, clean))
    close(ours.table.ssr, theirs.table.ssr)

    file = io.BytesIO()
    res.save(file)
    loaded = smh.load(io.BytesIO(file.getvalue()))
    assert loaded.resid.index.tolist() == res.resid.index.tolist()
    close(loaded.chow("X3 > 660").statistic, res.chow("X3 > 660").statistic)


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "bool[pyarrow]"])
def test_booleans(edu, dtype):
    flags = pd.DataFrame({"high": edu.Y > 280, "urban": edu.X3 > 660})
    res = smh.ols("high ~ urban", flags.astype(dtype)).fit()
    same_fit(res, smh.ols("high ~ urban", flags.astype(int)).fit())
    assert res.params.index[1] == "urban[T.True]"


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_dates_as_groups(no_ak, regional, zone):
    no_ak["day"] = pd.to_datetime(no_ak.Region, unit="D").dt.tz_localize(zone)
    res = smh.fgls(EDU, no_ak, groups="day").fit()
    same_fit(res, regional)
    close(res.predict_variance(no_ak), regional.fitted_variance)
    with pytest.raises(smh.DataError, match="'day' holds datetime.*Convert it to a number"):
        smh.ols("Y ~ day", no_ak)


def test_names_with_spaces_and_accents(no_ak, regional):
    data = no_ak.rename(columns={"X1": "revenu par tête", "Region": "région du pays", "X2": "âge"})
    formula = 'Y ~ Q("revenu par tête") + âge + X3'
    res = smh.fgls(formula, data, groups="région du pays").fit()
    same_fit(res, regional)
    close(res.breusch_pagan(on="revenu par tête").pvalue, regional.breusch_pagan(on="X1").pvalue)
    chosen = smh.stepwise(formula, data, keep="revenu par tête", enter=50)
    assert chosen.terms == ['Q("revenu par tête")']


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (lambda x: x.map("{:,}".format), "'3,944'.*thousands= or decimal="),
        (lambda x: (x / 10).astype(str).str.replace(".", ","), "'394,4'.*decimal="),
        (lambda x: x.map("{}%".format), "'3944%'.*rstrip"),
        (lambda x: x.map("${}".format), "'\\$3944'"),
        (lambda x: x.astype(object).mask(x.index == 9, "n.a."), r"na_values=\['n.a.'\]"),
        (lambda x: x.astype(str), "'3944'.*pd.to_numeric"),
    ],
)
@pytest.mark.parametrize("formula", ["Y ~ X1", "X1 ~ Y", "Y ~ np.log(X1)", "Y ~ I(X1 * 2)"])
def test_numbers_as_text(edu, cells, message, formula):
    with pytest.raises(smh.DataError, match=f"Column 'X1' holds numbers as text.*{message}"):
        smh.ols(formula, edu.assign(X1=cells(edu.X1)))


def test_numbers_as_text_are_refused_everywhere_unless_meant(edu):
    text = edu.assign(Region=edu.Region.astype(str), X1=edu.X1.map("{:,}".format))
    res = smh.ols("Y ~ X1", edu).fit()
    for call in (lambda: res.predict(text), lambda: smh.stepwise("Y ~ X1 + X2", text)):
        with pytest.raises(smh.DataError, match="numbers as text"):
            call()
    expected = smh.ols("Y ~ C(Region)", edu).fit()
    same_fit(smh.ols("Y ~ C(Region)", text).fit(), expected)
    same_fit(smh.ols("Y ~ Region", text.astype({"Region": "category"})).fit(), expected)


@pytest.mark.parametrize(
    ("rewrite", "message"),
    [
        (lambda text: text.replace(",", ";"), "sep=';'"),
        (lambda text: text.replace(",", "\t"), r"sep='\\t'"),
        (lambda text: "Education in 1975,,,,,\n" + text, "title row.*header=1"),
        (lambda text: "Education in 1975\n" + text, "title row.*header=1"),
        (lambda text: text.replace("X1", "x1"), "There is 'x1', which differs only"),
        (lambda text: text.replace(",X1", ", X1"), "There is ' X1', which differs only"),
        (lambda text: text.replace("X1", "\ufeffX1"), "byte-order mark"),
        (lambda text: text + text, "A row repeats the header"),
    ],
)
def test_misread_files(edu, rewrite, message):
    data = pd.read_csv(io.StringIO(rewrite(edu.to_csv(index=False))))
    with pytest.raises(smh.DataError, match=message):
        smh.fgls(EDU, data, groups="Region")


def test_a_trailing_comma_that_shifts_the_columns_is_not_silent(edu):
    header, *lines = edu.to_csv(index=False).splitlines()
    data = pd.read_csv(io.StringIO("\n".join([header, *(f"{line}," for line in lines)])))
    with pytest.warns(smh.HeteroWarning, match="index_col=False"):
        smh.ols(EDU, data)


def test_labels_that_differ_by_case(clean):
    clean.loc[:8, "zone"] = clean.zone[:9].str.replace("east", "East")
    for options in ({"formula": "Y ~ zone"}, {"formula": "Y ~ X1", "groups": "zone"}):
        with pytest.warns(smh.HeteroWarning, match="'East' and 'east'") as caught:
            smh.fgls(data=clean, **options)
        assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ C(id)", "30,000 levels .over the limit of 2,000"), ("y ~ C(a):C(b)", r"C\(a\):C\(b\)")],
)
def test_a_huge_design_is_refused_before_it_is_built(formula, message):
    rows = np.arange(60_000)
    data = pd.DataFrame({"y": rows * 1.0, "id": rows // 2, "a": rows % 300, "b": rows % 301})
    tracemalloc.start()
    with pytest.raises(smh.DataError, match=message):
        smh.ols(formula, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_other_things_as_data(edu):
    with pytest.raises(smh.DataError, match="pd.read_csv"):
        smh.ols(EDU, "education.csv")
    with pytest.raises(smh.DataError, match="2 columns named 'X1'"):
        smh.ols(EDU, pd.concat([edu, edu.X1], axis=1))


def test_text_that_is_mostly_markers_or_has_units_is_refused(edu):
    for cells in (edu.X1.astype(str).mask(edu.index < 35, ".."), edu.X2.map("{} kg".format)):
        with pytest.raises(smh.DataError, match="numbers as text"):
            smh.ols("Y ~ X1", edu.assign(X1=cells))
    assert len(smh.ols("Y ~ dose", edu.assign(dose=edu.Region.map("{} mg".format))).exog_names) == 4


def test_text_is_never_compared_with_a_number(edu):
    with pytest.raises(smh.DataError, match="'Region' holds numbers as text"):
        smh.ols(EDU, edu.astype({"Region": str}), subset="Region != 2")
    mixed = [str(region) if i % 2 else region for i, region in enumerate(edu.Region)]
    with pytest.warns(smh.HeteroWarning, match="1 and '1'|'1' and 1"):
        smh.fgls(EDU, edu, groups=mixed)

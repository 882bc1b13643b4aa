"""Conditions and labels see a column as pandas holds it, whatever its type."""

import io
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close, same_fit

FRACTIONS = [
    "float32",
    "float64",
    "Float32",
    "Float64",
    "float[pyarrow]",
    "double[pyarrow]",
    object,
]
INTEGERS = ["int8", "uint8", "uint64", "Int8", "UInt8", "Int64", "uint8[pyarrow]", object]
TEXT = [object, "str", "string", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category"]
ZONE = "Pacific/Auckland"
TIMES = [f"datetime64[ns, {ZONE}]", pd.ArrowDtype(pa.timestamp("us", ZONE))]


def typed(edu, kind, dtype, gaps):
    """Add a column v of one type, with gaps if it can hold them."""
    start = pd.Timestamp("2020-01-01", tz=ZONE)
    values = {
        "fraction": (edu.index % 8 + 1) / 10,
        "integer": edu.index % 8 * 15,
        "text": edu.State.mask(edu.State == "AK", " AK"),
        "time": start + pd.to_timedelta(edu.index * 5, "h"),
    }
    column = pd.Series(values[kind]).astype(dtype)
    if gaps and not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"):
        column = column.mask(edu.index % 11 == 3)
    return edu.assign(v=column).sample(frac=1, random_state=0)


def cases(**texts):
    dtypes = {"fraction": FRACTIONS, "integer": INTEGERS, "text": TEXT, "time": TIMES}
    return [
        pytest.param(kind, dtype, texts[kind], id=f"{kind}-{dtype}")
        for kind in texts
        for dtype in dtypes[kind]
    ]


QUERIES = cases(
    fraction=[
        *("v <= 0.3", "v == 0.5", "v != 0.3", "not v > 0.3", "0.3 < v <= 0.6", "v * 10 <= 3"),
        *(
            "v in [0.3, 0.5]",
            "v.between(0.1, 0.3)",
            "v.isna() or v > 0.6",
            "v + 1 != 1.5",
            "v <= @limit",
        ),
    ],
    integer=["v > 30", "v != 30", "~(v > 30)", "v not in [0, 15]", "v * 0.5 > 20", "v // 30 != 1"],
    text=["v != ' AK'", "v not in [' AK', 'NY']", "~v.str.contains('A', na=False)", "v.notna()"],
    time=["v < @noon", "v.dt.day <= 4", "v.dt.hour != 5", "~(v >= @noon)"],
)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("kind", "dtype", "queries"), QUERIES)
def test_a_subset_is_what_query_selects(edu, kind, dtype, queries, gaps):
    data = typed(edu, kind, dtype, gaps)
    noon = pd.Timestamp("2020-01-05 12:00", tz=ZONE)  # noqa: F841
    limit = np.float64(0.3)  # noqa: F841
    plain = data.infer_objects()  # query does no arithmetic on objects
    for query in queries:
        rows = smh.ols("Y ~ X1", data, subset=query).data.row_labels
        assert rows.equals(plain.query(query, engine="python").index), query


@pytest.mark.parametrize("dtype", INTEGERS, ids=str)
def test_a_subset_divides_whole_numbers_exactly(edu, dtype):
    """pandas 2.2.2 cannot do this in a query, if the type is nullable."""
    data = typed(edu, "integer", dtype, gaps=True)
    rows = smh.ols("Y ~ X1", data, subset="v / 2 > 22").data.row_labels
    assert rows.equals(data.index[data.v.astype("Float64").fillna(0) >= 45])


TERMS = cases(
    fraction=[
        *(
            "I(v > 0.3)",
            "I(v * 10 > 3)",
            "I((v >= 0.7).astype(float) * X1)",
            "np.where(v > 0.3, v**2, 0)",
        ),
        *("C(v)", "C(v <= 0.3)", "v.isin([0.3, 0.5])", "I(v * 10 // 1)", "v", "I(1 / v)"),
    ],
    integer=["v", "C(v)", "I(v > 30)", "I(v / 7)", "C(v // 30)", "C(v.astype(str))"],
    text=["I(v == ' AK')", "v.str.len()", "v.str.startswith(' ')", "v.isin([' AK', 'NY'])"],
    time=["v.dt.day", "C(v.dt.day_of_week)", "I(v.dt.hour < 12)"],
)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("kind", "dtype", "terms"), TERMS)
def test_a_term_is_what_pandas_makes_of_the_column(edu, kind, dtype, terms, gaps):
    data = typed(edu, kind, dtype, gaps)
    complete = data.dropna()
    for term in (term for term in terms if not (gaps and "astype(str)" in term)):
        # patsy cannot read the nullable types, so it gets the values that pandas works out.
        value = eval(term, {"I": lambda v: v, "C": lambda v: v, "np": np}, dict(complete.items()))
        code = "C(value)" if term.startswith("C(") else "value"
        x = patsy.dmatrix(code, {"value": np.array(value.tolist())})
        res = smh.ols(f"Y ~ {term}", data).fit()
        assert res.resid.index.equals(complete.index), term
        close(res.model.exog, x, 2e-7)
        close(res.predict(complete), res.fittedvalues)


def test_the_rows_of_a_stata_file(edu):
    file = io.BytesIO()
    edu.assign(dose=(edu.Region / 10).astype("float32")).to_stata(file)
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    for frame in (data, pl.from_pandas(data), dd.from_pandas(data, 3)):
        assert smh.ols(EDU, frame, subset="dose <= 0.3").nobs == 37
        same_fit(smh.ols("Y ~ I(dose > 0.3)", frame).fit(), smf.ols("Y ~ I(Region > 3)", edu).fit())
    res = smh.fgls("Y ~ C(dose)", data, groups="dose > 0.3").fit()
    same_fit(res, smh.fgls("Y ~ C(Region)", edu, groups="Region > 3").fit())
    mean = edu.Y[edu.Region == 3].mean()
    close(res.predict({"dose": 0.3}), [mean])
    close(res.marginal_means("dose", at={"dose": [0.3]}).iloc[0, 0], mean)


def test_marginal_means_put_conditions_to_the_users_own_values(edu):
    data = edu.assign(dose=(edu.Region / 10).astype("float32"))
    ours = smh.ols("Y ~ C(dose) + I((dose > 0.3) * X1)", data).fit().marginal_means("dose")
    theirs = smh.ols("Y ~ C(Region) + I((Region > 3) * X1)", edu).fit().marginal_means("Region")
    close(ours, theirs)


@pytest.mark.parametrize("dtype", [*FRACTIONS[::2], "Int16", "int16[pyarrow]", Decimal])
@pytest.mark.parametrize(
    "term", ["I(X1**6 - X1)", "np.log(X1 / 7)", "center(X1**3)", "np.where(X2 > 320, X1**5, 0)"]
)
def test_arithmetic_is_done_in_doubles(edu, dtype, term):
    edu["X1"] = edu.X1.mask(edu.index == 4)
    column = edu.X1.map(Decimal) if dtype is Decimal else edu.X1.astype(dtype)
    formula = f"Y ~ {term}"
    close(smh.ols(formula, edu.assign(X1=column)).exog, smh.ols(formula, edu).exog, 1e-12)


@pytest.mark.parametrize("dtype", [*FRACTIONS, "Int64", "int64[pyarrow]"])
@pytest.mark.parametrize("term", ["I(v / v)", "np.log(v - 1)", "np.sqrt(v - 1)"])
def test_failed_arithmetic_is_not_taken_for_a_missing_value(edu, dtype, term):
    v = pd.Series([0, None, *range(2, 50)]).astype(dtype)
    with pytest.raises(smh.DataError, match=r"in row 0\."):
        smh.ols(f"Y ~ {term}", edu.assign(v=v))


def test_missing_text_in_a_subset(edu):
    pytest.importorskip("pandas", "2.3", reason="its text type with NaN is new in pandas 2.3")
    edu["State"] = edu.State.mask(edu.index < 5).astype(pd.StringDtype(na_value=np.nan))
    assert smh.ols(EDU, edu, subset="~State.str.contains('A')").nobs == 39


@pytest.mark.parametrize("dtype", TEXT)
def test_a_comparison_that_only_padding_spoils_warns(edu, dtype):
    edu["State"] = (" " + edu.State).astype(dtype)
    assert smh.ols(EDU, edu, subset="State != ' AK'").nobs == 49
    for options in (
        {"subset": "State != 'AK'", "weights": 1},
        {"weights": "1 + State.isin(['AK'])"},
    ):
        with pytest.warns(smh.HeteroWarning, match=r"State holds ' AK'.*str.strip"):
            assert smh.wls(EDU, edu, **options).nobs == 50


def with_pandas(dtype, convert=int):
    def build(edu, ids):
        return edu.assign(id=pd.array([i and convert(i) for i in ids], dtype=dtype))

    return build


def with_polars(dtype):
    return lambda edu, ids: pl.from_pandas(edu).with_columns(id=pl.Series(ids, dtype=dtype))


LONG_IDS = {
    "Int64": (10**17, with_pandas("Int64")),
    "negative": (-(10**17), with_pandas("Int64")),
    "UInt64": (10**19, with_pandas("UInt64")),
    "Arrow": (10**17, with_pandas("int64[pyarrow]")),
    "Arrow unsigned": (10**19, with_pandas("uint64[pyarrow]")),
    "Arrow decimal": (10**25, with_pandas(pd.ArrowDtype(pa.decimal128(38)), Decimal)),
    "object": (10**17, with_pandas(object)),
    "past 64 bits": (10**25, with_pandas(object)),
    "Decimal": (10**17, with_pandas(object, Decimal)),
    "polars": (10**17, with_polars(pl.Int64)),
    "polars unsigned": (10**19, with_polars(pl.UInt64)),
    "polars Int128": (10**25, with_polars(pl.Int128)),
    "polars decimal": (10**25, with_polars(pl.Decimal(38, 0))),
    "dict": (10**17, lambda edu, ids: edu.to_dict("list") | {"id": ids}),
    "Arrow table": (10**17, lambda edu, ids: pa.table(edu.to_dict("list") | {"id": ids})),
}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("form", LONG_IDS)
def test_long_ids_stay_distinct(edu, form, gaps):
    base, build = LONG_IDS[form]
    ids = [None if gaps and row == 7 else base + region for row, region in enumerate(edu.Region)]
    data, short = build(edu, ids), edu.assign(id=edu.Region.mask(pd.isna(ids)))
    for fit in (
        lambda d: smh.fgls("Y ~ X1 + C(id)", d, groups="id").fit(),
        lambda d: smh.fgls("Y ~ X1", d, groups=d["id"]).fit(),
        lambda d: smh.fgls("Y ~ C(id % 10)", d, groups=["id", "X1 > 0"]).fit(),
        lambda d: smh.ols("Y ~ X1", d, absorb="id").fit(cov_type="CR2", cov_kwds={"groups": "id"}),
    ):
        same_fit(fit(data), fit(short))
    assert smh.ols(EDU, data, subset=f"id == {base + 2}").nobs == 12
    close(smh.ols("Y ~ 0 + id", data).exog, float(base))

    res, file = smh.fgls("Y ~ X1 + C(id)", data, groups="id").fit(), io.BytesIO()
    assert res.variance_table().index.tolist() == [base + region for region in (1, 2, 3, 4)]
    res.save(file)
    loaded = smh.load(io.BytesIO(file.getvalue()))
    expected = smh.fgls("Y ~ X1 + C(id)", short, groups="id").fit()
    same_fit(loaded.refit(drop=3), expected.refit(drop=3))
    close(loaded.marginal_means("id"), expected.marginal_means("id"))
    band = loaded.get_prediction(build(edu[10:], ids[10:])).summary_frame()
    close(band, expected.get_prediction(short[10:]).summary_frame())
    if gaps:
        with pytest.warns(smh.HeteroWarning, match="NaN in row 7,"):
            close(loaded.predict(data).dropna(), expected.fittedvalues)


@pytest.mark.parametrize("form", ["Int64", "UInt64", "Arrow"])
@pytest.mark.filterwarnings("ignore:Each variance of")
def test_long_ids_in_partitions_with_and_without_a_gap(edu, form):
    base, build = LONG_IDS[form]
    data = build(edu, [None, *(base + region for region in edu.Region[1:])])
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    ours = smh.fgls("Y ~ X1 + C(id)", dd.from_pandas(data, 3), groups="id").fit(**options)
    short = edu[1:].rename(columns={"Region": "id"})
    same_fit(ours, smh.fgls("Y ~ X1 + C(id)", short, groups="id").fit(**options), 1e-8)


def test_a_time_keeps_its_zone(edu):
    data = typed(edu, "time", TIMES[0], gaps=True)
    options = {"formula": "Y ~ v.dt.hour", "subset": "v < '2020-01-08'"}
    expected = smf.ols("Y ~ v.dt.hour", data[data.v < "2020-01-08"]).fit()
    for frame in (data, pl.from_pandas(data), data.astype({"v": TIMES[1]})):
        same_fit(smh.ols(data=frame, **options).fit(), expected)


def test_unused_polars_columns_never_matter(edu):
    data = pl.from_pandas(edu).with_columns(
        struct=pl.struct("State", pl.col("X1").cast(pl.Int128)),
        array=pl.concat_list("X1", "X2").list.to_array(2),
        list=pl.concat_list(pl.col("X1").cast(pl.Int128)),
        wide=pl.col("X1").cast(pl.Int128),
        binary=pl.col("State").cast(pl.Binary),
        clock=pl.col("X1").cast(pl.Time),
        far=(pl.col("X1") * 10**4).cast(pl.Date),
        span=pl.col("X1").cast(pl.Duration),
        nothing=None,
        thing=pl.Series([object()] * 50, dtype=pl.Object),
    )
    res = smh.ols(EDU, data).fit()
    same_fit(res, smf.ols(EDU, edu).fit())
    assert res.diagnose().findings is not None
    res.save(io.BytesIO())
    same_fit(res.refit(data=data, drop=3), smf.ols(EDU, edu.drop(3)).fit())
    with pytest.raises(smh.DataError, match="'array' holds lists"):
        smh.ols("Y ~ array", data)


def test_numbers_with_a_stata_label_do_not_become_dummies_in_silence(edu):
    file = io.BytesIO()
    data = edu.assign(age=np.where(edu.index < 3, 99, edu.index % 22 + 20))
    data.to_stata(file, value_labels={"age": {99: "refused"}})
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    with pytest.warns(smh.HeteroWarning, match=r"beside the label 'refused'.*C\(age\)"):
        smh.ols("Y ~ age", data)
    assert len(smh.ols("Y ~ C(age)", data).exog_names) == 23
    with pytest.warns(smh.HeteroWarning, match="age has numbers"):
        smh.ols("Y ~ age", data, subset="age != 'refused'")

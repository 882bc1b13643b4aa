"""Nesting and empty cells are found in results that hold no rows, as in those that do."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from tests.comparisons.stored import STORED, agrees, with_empty_cell

pytestmark = pytest.mark.filterwarnings("ignore::sm_hetero.CollinearityWarning")


def nested():
    data = with_empty_cell().query("not (a == 'a1' and b == 'b1' and c)")
    data = data[data.b != "b4"].query("a != 'a3' or b == 'b1'")
    return data.assign(ab=data.a + data.b, abc=data.a + data.b + data.c.astype(str))


def without_rows(res):
    res.save(file := io.BytesIO(), remove_data=True)
    return smh.load(io.BytesIO(file.getvalue()))


def tables(res, by):
    at = {"x": 4} if "x" in res.model.formula else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = [res.marginal_means(by, at=at), res.pairwise(by, at=at, adjust="none")]
        found += [res.anova(type) for type in (1, 2, 3)]
    return found, [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("terms", "by"),
    [
        ("a / b", "a"),
        ("a / b + x + I(1e9 * x)", ["a", "b"]),
        ("0 + C(a, Sum) / C(b, Poly)", "a"),
        ("a / b / c", "a"),
        ("a / b / abc", "abc"),
        ("a + ab + abc", "a"),
        ("a + ab + c * x", "ab"),
        ("a * b", "a"),
        ("a / b + a:b:x + c", "a"),
        ("C(a, levels=['a0', 'a1', 'a2', 'a3']) + c", "c"),
    ],
)
def test_the_same_tables_and_warnings(terms, by):
    res = smh.wls(f"y ~ {terms}", nested(), weights="w**8").fit()
    (expected, warned), (found, warned_again) = tables(res, by), tables(without_rows(res), by)
    assert np.isfinite(expected[0]["mean"]).any() and warned == warned_again
    for ours, theirs in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), rtol=1e-7)
        assert ours.attrs["notes"] == theirs.attrs["notes"]


@pytest.mark.parametrize("partitioned", [False, True])
def test_nested_means_equal_emmeans(partitioned):
    data = rows = with_empty_cell()
    if partitioned:
        data = pytest.importorskip("dask.dataframe").from_pandas(rows, npartitions=3)
    res = smh.ols("y ~ a / b + x", data).fit()
    res.remove_data()
    agrees(res.marginal_means("a", at={"x": rows.x.mean()}), STORED["means"]["nested_by_formula"])

import json

import pandas as pd
import pytest

import sm_hetero as smh
from tests.support import book_file, close

DIGITS = dict.fromkeys(["Norris", "Pontius", "NoInt1", "NoInt2", "Longley"], 11)
DIGITS |= {f"Wampler{i}": 11 for i in range(1, 5)} | {"Wampler5": 9, "Filip": 7}


def fit_nist(name, rows=0):
    certified = json.loads(book_file("nist_certified.json").read_text())[name]
    data = pd.read_csv(book_file(certified["file"]), dtype=str).map(float)
    data = pd.concat([data] * max(rows // len(data), 1))
    terms = [f"I({term.replace('^', '**')})" for term in certified["terms"] if term != "1"]
    formula = f"y ~ {int(certified['intercept'])} + {' + '.join(terms)}"
    return smh.ols(formula, data).fit(), certified


@pytest.mark.parametrize("name", DIGITS)
def test_certified_values(name):
    res, certified = fit_nist(name)
    assert res.model.rank == len(certified["coefficients"])
    close(res.params, certified["coefficients"], 10.0 ** -DIGITS[name])
    close(res.bse, certified["coefficient_sds"], 1e-6, atol=1e-9 * (certified["residual_sd"] == 0))
    close(res.rsquared, certified["r_squared"], 1e-9)


@pytest.mark.parametrize("name", DIGITS)
def test_certified_coefficients_of_rows_repeated_until_they_are_centred(name):
    res, certified = fit_nist(name, rows=30_000)
    close(res.params, certified["coefficients"], 10.0 ** -DIGITS[name])

"""Generated formulas keep patsy's rows and give its fitted values, whatever the columns' names."""

import random

import numpy as np
import patsy
import pytest

import sm_hetero as smh
from sm_hetero.design.formula import parse
from tests.design import random_formulas as generate
from tests.support import close

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*summarizes the rows:sm_hetero.HeteroWarning"),
    pytest.mark.filterwarnings("ignore:The prediction is NaN:sm_hetero.HeteroWarning"),
    pytest.mark.filterwarnings("ignore:The regressors .* exactly collinear"),
]
SEEDS = range(100)


@pytest.mark.parametrize("seed", SEEDS)
def test_rows_and_values_are_patsys(seed):
    data, (ours, theirs) = generate.frame(seed), generate.formula(seed)
    variables = generate.scope(data, seed)
    y, x = generate.by_patsy(theirs, data, variables)
    params = np.linalg.lstsq(x, y.iloc[:, 0], rcond=1e-10)[0]
    res = smh.ols(ours, data, eval_env=variables).fit()
    assert res.fittedvalues.index.equals(y.index), ours
    close(res.model.endog, y.iloc[:, 0], atol=1e-9)
    close(res.fittedvalues, x @ params, atol=1e-7)

    is_tied = {"values", "other"} & set(parse(ours).variables)  # to the rows of the fit
    new = data if is_tied else generate.frame(seed + 1)[:40]
    (new_x,) = patsy.build_design_matrices([x.design_info], new, return_type="dataframe")
    predicted = res.predict(new).dropna()
    assert predicted.index.equals(new_x.index), ours
    if np.linalg.matrix_rank(x) == x.shape[1]:
        close(predicted, new_x @ params, 1e-7, atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_renaming_the_columns_changes_nothing(seed):
    def outcome(names):
        data, formula = generate.frame(seed), generate.formula(seed, names)[0]
        options = {"weights": names["k"], "subset": f"`{names['c']}` > -1.5"}
        renamed, variables = data.rename(columns=names), generate.scope(data, seed)
        model = smh.wls(formula, renamed, eval_env=variables, **options)
        return model.data.row_labels, model.endog, model.exog

    awkward = random.Random(seed).sample(generate.AWKWARD, len(generate.ROLES))
    ours, plain = outcome(dict(zip(generate.ROLES, awkward, strict=True))), outcome(generate.PLAIN)
    for part, expected in zip(ours, plain, strict=True):
        np.testing.assert_array_equal(part, expected)

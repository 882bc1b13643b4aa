"""A float32 regressor that is collinear but for its rounding is treated as it is in doubles."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import close, same_fit


@pytest.fixture(params=[0, 1, 2])
def panel(request):
    rng = np.random.default_rng(request.param)
    data = pd.DataFrame({"id": np.repeat(np.arange(50), 8), "t": np.tile(np.arange(8), 50)})
    data = data.assign(x=rng.normal(size=400), y=rng.normal(size=400), u=rng.normal(size=400))
    data = data.assign(start=rng.uniform(20, 60, 50)[data.id], w=rng.uniform(1, 3, 400))
    return data.assign(age=data.start + data.t, mix=data.x / 3 - 7 * data.u).sample(
        350, random_state=request.param
    )


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
@pytest.mark.parametrize("term", ["age", "I(age / 10)"])
def test_a_regressor_that_the_effects_explain_is_left_out(panel, dtype, term):
    options = {"absorb": ["id", "t"], "weights": "w"}
    with pytest.warns(smh.CollinearityWarning, match="Left out of the model: .*age"):
        res = smh.wls(f"y ~ x + {term}", panel.astype({"age": dtype}), **options).fit()
    same_fit(res, smh.wls("y ~ x", panel, **options).fit())


@pytest.mark.parametrize(
    ("formula", "single", "options"),
    [
        ("y ~ x + start + t + age", ["age", "start"], {}),
        ("y ~ age + x + start + t", ["age"], {}),
        ("y ~ x + w + u + mix", ["x", "u", "mix"], {}),
        ("y ~ x + C(id) + C(t) + age", ["age"], {}),
        ("y ~ x + t + age", ["age"], {"absorb": "id"}),
        ("y ~ x + u + mix", ["x"], {"absorb": ["id", "t"]}),
    ],
)
def test_a_relation_among_regressors_is_found_as_in_doubles(panel, formula, single, options):
    frames = panel.astype(dict.fromkeys(single, "float32")), panel
    results = []
    for data in frames:
        with pytest.warns(smh.CollinearityWarning, match="exactly collinear"):
            results.append(smh.fgls(formula, data, groups="t > 3", **options).fit())
    ours, doubles = results
    assert ours.df_resid == doubles.df_resid
    close(ours.params, doubles.params, 1e-4, atol=1e-5)
    close(ours.predict(frames[0]), doubles.fittedvalues, atol=1e-5)


def test_a_relation_among_arrays(panel):
    x = panel[["x", "u", "mix"]].to_numpy(np.float32)
    with pytest.warns(smh.CollinearityWarning, match="x3 = 0.333333·x1 - 7·x2"):
        res = smh.OLS(panel.y.to_numpy(), x).fit()
    close(res.predict(x), smf.ols("y ~ 0 + x + u", panel).fit().fittedvalues, atol=1e-6)


@pytest.mark.parametrize("start", [2000, 2000.25])
def test_powers_of_one_variable_are_no_relation(panel, start):
    data = panel.assign(year=start + panel.t)
    formula = "y ~ year + I(year**2) + I(year**3)"
    same_fit(smh.ols(formula, data.astype({"year": "float32"})).fit(), smh.ols(formula, data).fit())


def test_variation_above_the_rounding_is_kept(panel):
    slight = (panel.age + 1e-4 * panel.u).astype("float32")
    beside_a_giant = panel.u.mask(panel.id == 0, 1e9).astype("float32")
    for z in (slight, beside_a_giant):
        ours, doubles = (
            smh.ols("y ~ z", panel.assign(z=column), absorb=["id", "t"]).fit()
            for column in (z, z.astype(float))
        )
        same_fit(ours, doubles)


def test_a_relation_in_many_rows(panel):
    data = pd.concat([panel] * 40).astype({"age": "float32"})
    with pytest.warns(smh.CollinearityWarning, match="Left out of the model: age"):
        smh.ols("y ~ x + age", data, absorb=["id", "t"]).fit()
    with pytest.warns(smh.CollinearityWarning, match="age = start . t"):
        smh.ols("y ~ x + start + t + age", data).fit()

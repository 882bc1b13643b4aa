"""Plain fits of the columns that real data have, and the Box-Cox profile."""

import numpy as np
import statsmodels.api as sm
from scipy import stats

import sm_hetero as smh
from tests.benchmarks.jobs import Job, Peer, Yardstick, estimates, formula, simulate


def ols(data):
    return estimates(smh.ols(formula(data), data).fit())


def with_year_and_age():
    data, rng = simulate(10**6, 10), np.random.default_rng(1)
    age = rng.integers(18, 80, len(data)).astype(float)
    return data.assign(x_year=rng.integers(1990, 2025, len(data)), x_age=age, x_age2=age**2)


def ols_on_the_normal_columns(data):
    return ols(data.drop(columns=["x_year", "x_age", "x_age2"]))


def statsmodels_ols(data):
    return estimates(sm.formula.ols(formula(data), data).fit(method="qr"))


def polars_ols(data):
    import polars
    import polars_ols  # noqa: F401, it adds least_squares to polars' expressions

    frame = polars.DataFrame({name: column.to_numpy() for name, column in data.items()})
    regressors = [name for name in data if name.startswith("x")]
    call = polars.col("y").least_squares.ols(*regressors, add_intercept=True, mode="statistics")
    found = frame.select(call).item()
    return np.roll([found["coefficients"], found["standard_errors"]], 1, axis=1).ravel()


def statsmodels_boxcox(data):
    x, logs = sm.add_constant(data.filter(regex="^x").to_numpy()), np.log(data.y).sum()
    return [
        sm.OLS(stats.boxcox(data.y.to_numpy(), power), x).fit().llf + (power - 1) * logs
        for power in np.arange(-30, 31) / 10
    ]


JOBS = [
    Job(
        "OLS, 1,000,000 x 10",
        lambda: simulate(10**6, 10),
        ols,
        [Peer("polars-ols", polars_ols, 1, "polars_ols"), Peer("statsmodels", statsmodels_ols)],
    ),
    Job(
        "OLS, 1,000,000 x 10, with a calendar year, age and age² added",
        with_year_and_age,
        ols,
        [
            Yardstick("ours without them", ols_on_the_normal_columns, 1 / 2),
            Peer("statsmodels", statsmodels_ols, rtol=1e-7),
        ],
    ),
    Job(
        "Box-Cox profile, 1,000,000 x 10",
        lambda: simulate(10**6, 10).assign(y=lambda data: np.exp(data.y / 4)),
        lambda data: smh.ols(formula(data), data).fit().boxcox().profile.llf,
        [
            Yardstick("one OLS fit of ours", ols, 1 / 15),
            Peer("a loop over statsmodels", statsmodels_boxcox),
        ],
    ),
]

"""Leave-one-out weights, which should take at most four times as long as the two steps."""

from functools import partial

import sm_hetero as smh
from tests.benchmarks.jobs import Job, Yardstick, estimates, formula, simulate


def fit(data, method, variance):
    return estimates(smh.fgls(formula(data), data, variance=variance).fit(method))


def job(name, variance, log_linear=False):
    return Job(
        f"leave-one-out FGLS, {name}, 1,000,000 x 20",
        lambda: simulate(10**6, 20, log_linear=log_linear),
        partial(fit, method="loo", variance=variance),
        [Yardstick("our two-step fit", partial(fit, method="twostep", variance=variance), 1 / 4)],
    )


JOBS = [
    job("10 groups", smh.Groups("g")),
    job("log-linear in one regressor", smh.LogLinear("x0"), log_linear=True),
    job("log-linear in all 20", smh.LogLinear(), log_linear=True),
    job("linear sd", smh.LinearSD("g")),
]

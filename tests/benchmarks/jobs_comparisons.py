"""Jobs for marginal means and pairwise comparisons, from formula and frame to the table."""

import numpy as np
import pandas as pd
from scipy import stats

import sm_hetero as smh
from tests.benchmarks.jobs import Job, Peer, simulate


def games_howell(data):
    res = smh.fgls("y ~ C(g)", data, groups="g").fit("reml", cov_type="kenward-roger")
    return res.pairwise("g").pvalue


def scipy_games_howell(data):
    """The p-values alone; ours also finds the intervals."""
    groups = data.groupby("g").y
    mean, size = groups.mean().to_numpy(), groups.size().to_numpy()
    variance = groups.var().to_numpy() / size
    i, j = np.triu_indices(len(mean), 1)
    both = variance[i] + variance[j]
    df = both**2 / (variance[i] ** 2 / (size[i] - 1) + variance[j] ** 2 / (size[j] - 1))
    return stats.studentized_range.sf(np.abs(mean[j] - mean[i]) / np.sqrt(both / 2), len(mean), df)


def ten_factors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(10, size=(5000, 10))).add_prefix("f")
    return data.assign(y=rng.standard_normal(len(data)))


def means_over_nine_factors(data):
    formula = "y ~ " + " + ".join(f"C(f{j})" for j in range(10))
    return smh.ols(formula, data).fit().marginal_means("f0")["mean"]


JOBS = [
    Job(
        "Games-Howell, 50 levels (1,225 pairs), 1,000 rows",
        lambda: simulate(1000, 1, groups=50),
        games_howell,
        [Peer("scipy's `studentized_range`, p-values only", scipy_games_howell, rtol=1e-6)],
        seconds=5,
    ),
    Job(
        "marginal means, ten factors of ten levels, 5,000 rows",
        ten_factors,
        means_over_nine_factors,
        seconds=0.5,
    ),
]

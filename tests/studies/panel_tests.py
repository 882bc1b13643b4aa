"""
How often the tests reject at 5% after absorbed effects, with nothing wrong and with something.

    python -m tests.studies.panel_tests [SAMPLES]

The table is in docs/coverage.md.
"""

import sys

import numpy as np
import pandas as pd

import sm_hetero as smh
from tests.support import book

TESTS = {
    "BP": lambda res: res.breusch_pagan(),
    "White": lambda res: res.white(),
    "Glejser": lambda res: res.glejser(),
    "by kind": lambda res: res.group_variance_test("kind"),
    "by period": lambda res: res.group_variance_test("t"),
    "by unit": lambda res: res.group_variance_test("id"),
    "GQ": lambda res: res.goldfeld_quandt("x"),
    "serial": lambda res: res.serial_correlation("t", "id"),
}


def panel(units, periods):
    """Draw a design; ``periods`` is each unit's number of rows, or a range of them."""
    rng = np.random.default_rng(1)
    lengths = rng.choice(np.atleast_1d(periods), units)
    unit = np.repeat(np.arange(units), lengths)
    # z and kind are constant in a unit, and follow its length.
    z = lengths / 2 + rng.normal(size=units)
    data = pd.DataFrame({"id": unit, "z": z[unit], "kind": pd.qcut(z, 3, labels=False)[unit]})
    data["t"] = data.groupby("id").cumcount()
    return data.assign(x=data.z / 2 + rng.normal(size=len(data)), w=1.0)


def fatalities():
    data = book("r_fatalities")
    z = np.log(data["pop"]).groupby(data.state).transform("mean")
    columns = {"id": data.state, "t": data.year - 1982, "x": data.beertax, "z": z}
    return pd.DataFrame(columns).assign(kind=pd.qcut(z, 3, labels=False), w=1.0)


def weighted(data):
    return data.assign(w=np.random.default_rng(2).lognormal(0, 0.7, len(data)))


def normal(rng, data):
    return rng.normal(size=len(data))


def skewed(rng, data):
    return rng.chisquare(4, len(data)) / np.sqrt(8)


def unequal(rng, data):
    return normal(rng, data) * np.exp((data.x - data.x.mean()) / data.x.std() / 4)


def autoregressive(rng, data, rho=0.25):
    errors, t = normal(rng, data), data.t.to_numpy()
    for period in range(1, t.max() + 1):
        rows = np.flatnonzero(t == period)
        errors[rows] = rho * errors[rows - 1] + np.sqrt(1 - rho**2) * errors[rows]
    return errors


def fits(data, absorb, errors, samples):
    rng = np.random.default_rng(0)
    for _ in range(samples):
        drawn = errors(rng, data)
        sample = data.assign(y=data.x + data.z + (drawn - drawn.mean()) / np.sqrt(data.w))
        yield smh.wls("y ~ x", sample, weights="w", absorb=absorb).fit()


def rejects(test, res):
    try:
        return float(TESTS[test](res).pvalue < 0.05)
    except smh.EstimationError:
        return 0.0  # a refusal is no false alarm


def rejections(data, absorb, errors, samples, tests=TESTS):
    """Return the share of samples in which each test rejects."""
    results = fits(data, absorb, errors, samples)
    return pd.DataFrame({n: rejects(n, res) for n in tests} for res in results).mean()


def cases():
    both, short, mixed = ["id", "t"], panel(100, 3), panel(100, range(1, 11))
    return {
        "100 × 3": (short, "id", normal),
        "100 × 3, skewed": (short, "id", skewed),
        "100 × 3, weighted, two ways": (weighted(short), both, normal),
        "100 × 5": (panel(100, 5), "id", normal),
        "100 × 1 to 10": (mixed, "id", normal),
        "100 × 1 to 10, skewed, weighted": (weighted(mixed), "id", skewed),
        "5 × 30, two ways": (panel(5, 30), both, normal),
        "traffic deaths, two ways": (fatalities(), both, normal),
        "traffic deaths, skewed": (fatalities(), "id", skewed),
        "100 × 3, unequal spread": (short, "id", unequal),
        "traffic deaths, AR(1) of 0.25": (fatalities(), "id", autoregressive),
    }


if __name__ == "__main__":
    print(f"| design | {' | '.join(TESTS)} |\n|---|{'--:|' * len(TESTS)}")
    for name, case in cases().items():
        shares = rejections(*case, samples=int(sys.argv[1]) if sys.argv[1:] else 1000)
        print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |", flush=True)

"""An awkward panel, and its model with absorbed effects and with dummies."""

import numpy as np
import pandas as pd

import sm_hetero as smh

MEAN, SLOPES = "y ~ x1 + x2", ["x1", "x2"]
ABSORB = {
    "firm": "C(firm)",
    "year": "C(year)",
    "firm + year": "C(firm) + C(year)",
    "firm + year + shift": "C(firm) + C(year) + C(shift)",
    ("sector", "firm"): "C(firm)",
    "sector:year": "C(sector):C(year)",
}


def panel(firms=12, years=10):
    """Return shuffled rows with a sixth of them absent, and gaps in a regressor and a factor."""
    rng = np.random.default_rng(3)
    firm, year = np.divmod(rng.permutation(firms * years)[: firms * years * 5 // 6], years)
    size = len(firm)
    x1, x2 = rng.standard_normal(size) + firm % 5, rng.uniform(1, 4, size) + year / years
    w = rng.uniform(0.5, 2, size)
    noise = rng.standard_normal(size) * np.hypot(1, x2 / 2) * (1 + firm % 3 / 2) / np.sqrt(w)
    columns = {
        "y": 40 + 4 * (firm % 7) + year % 4 + x1 + x2 / 2 + noise,
        "x1": x1,
        "x2": x2,
        "w": w,
        "firm": [chr(ord("A") + f) if firms < 25 else f"firm {f}" for f in firm],
        "year": year,
        "sector": firm % 3,
        "shift": rng.integers(5, size=size),
    }
    data = pd.DataFrame(columns, rng.permutation(size) + 100)
    data.iloc[3, 1], data.iloc[8, [2, 4]] = np.nan, None
    return data


def both(absorb, data=None, weights=None, **variance):
    """Return the model with absorbed effects, and the one with dummies."""
    data, options = panel() if data is None else data, variance
    options = options if weights is None else options | {"weights": weights}
    build = smh.fgls if variance else smh.ols if weights is None else smh.wls
    return build(MEAN, data, absorb=absorb, **options), build(
        f"{MEAN} + {ABSORB[absorb]}", data, **options
    )

"""
Seeded formulas and frames, and what patsy makes of them.

Each expression comes as two texts. Ours is what a user would type. The one for patsy spells out
that a comparison with a missing operand is missing; `by_patsy` has transforms learn from kept rows.
"""

import random

import numpy as np
import pandas as pd
import patsy

ROWS = 60
ROLES = ["y", "a", "b", "c", "k", "g"]
PLAIN = {role: role for role in ROLES}
# Names of functions, names that hold "nan" or "mean", and names that need Q().
AWKWARD = ["Q", "C", "I", "center", "finance", "mean", "fillna", "power", "sum", "id", "axis"]
AWKWARD += ["net income", "a.b", "x|y", "2nd", "class", "âge", "max(", "a*b", "a/b", "it's", "~"]

# {x} and {z} stand for smaller expressions that give a Series, and {v} for any smaller expression.
SERIES = [
    *("np.log(abs({x}) + 1)", "np.sqrt({x}.abs())", "np.tanh({x})", "({x} + {v})", "({x} * {z})"),
    *(
        "({x} / (1 + {v} ** 2))",
        "(-{x})",
        "np.maximum({x}, {v})",
        "np.fmax({x}, {z})",
        "halve({x})",
    ),
    *("{x}.shift(1)", "{x}.shift(-2)", "{x}.diff()", "{x}.shift(1).bfill()", "{x}.ffill()"),
    *("{x}.fillna(2)", "{x}.fillna({z})", "{x}.clip(-1, 1)", "{x}.cumsum()", "{x}.rank()"),
    *("{x}.rolling(3, min_periods=2).mean()", "{x}.groupby({k}).shift(1)", "({x} - {z}.mean())"),
    *("{x}.groupby({g}).transform('mean')", "{x}.apply(abs)"),
    *("({x} + {z}.dropna().iloc[3])", "({x} * ({k} & 1))", "({x} + {k} // 2 % 2)", "{x}.round(1)"),
    *("({x} + {g}.map(by_label))", "({x} * {k}.map(by_number))", "({x} + by_position[{k}])"),
    *("({x} + other.u)", "({x} - other['u'].shift(1))", "({x} + {z}.isna())", "({x} * {k} ** 2)"),
    *("center({x})", "standardize({x})", "({x} + values / values[0])", "({x} - values[::-1])"),
    *("{x}.where({z}.notna(), 0)", "({x} - {z}[{k} > 1].median())", "({x} + {g}.str.len())"),
]
ARRAYS = ["{x}.to_numpy()", "np.roll({v}, 1)", "np.nan_to_num({v})", "np.asarray({v})[::-1]"]
ARRAYS += ["np.where(np.isnan({v}), 0, {x})", "center({v})"]
# patsy refuses a lambda or a comprehension.
SERIES += [("{x}.apply(lambda t: t * scale)", "({x} * scale)")]
ARRAYS += [("np.array([t * scale for t in {v}])", "np.asarray({v} * scale)")]
CONDITIONS = [
    ("(({x} > 0.3) * {z})", "(known({x} > 0.3, {x}) * {z})"),
    ("(({x} <= {z}) + {z})", "(known({x} <= {z}, {x}, {z}) + {z})"),
    ("({z} * ~{x}.between(-1, 1))", "({z} * known(~{x}.between(-1, 1), {x}))"),
    ("({z} + {x}.gt(0).astype(float))", "({z} + known({x}.gt(0), {x}))"),
    ("({z} + np.where({v} < 0, 1, 3))", "({z} + 3 - 2 * known({v} < 0, {v}))"),
    ("({z} + ({g} == 'p'))", "({z} + known({g} == 'p', {g}))"),
    ("({z} + {g}.isin(['p', 'q']))", "({z} + known({g}.isin(['p', 'q']), {g}))"),
    ("({z} * ({x} > 0).shift(1))", "({z} * known({x} > 0, {x}).shift(1))"),
    ("({z} + ({x}.isna() | ({x} > 0)))", "({z} + ({x}.isna() | ({x} > 0)))"),
]
TERMS = ["I({v})"] * 5 + [
    "I({v}):C({k})",
    "{g} + I({v})",
    "bs(np.tanh({v}), df=4, lower_bound=-1, upper_bound=1)",
    "{a}",
]
TERMS += ["center({v})", "np.column_stack([{x}, {v} ** 2])", "C({g}, Sum) * standardize({x})"]
TERMS += ["patsy.builtins.C({k})", "values", "{g}.shift(1)", "I({k} % 2 == 0)"]
TERMS = [*TERMS, ("I({v} > 0.3)", "I(known({v} > 0.3, {v}))")]


def frame(seed):
    """Return a frame with gaps, under one of several indexes."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=ROLES[:4])
    data = data.assign(g=rng.choice(["p", "q", "rr"], ROWS).astype(object))
    data = data.mask(rng.random(data.shape) < [0.08, 0.05, 0.05, 0, 0.03])
    order = rng.permutation(ROWS)
    index = [order, order * 3 + 7, [f"r{i}" for i in order], np.arange(ROWS)][seed % 4]
    return data.assign(k=rng.integers(0, 4, ROWS)).set_axis(index)


def scope(data, seed):
    """Return a user's variables: arrays, lookups, a frame, a number and a function."""
    rng = np.random.default_rng([seed, 1])
    return {
        "np": np,
        "patsy": patsy,
        "values": rng.uniform(1, 2, ROWS),
        "other": pd.DataFrame({"u": rng.normal(size=ROWS), "unused": data.a}, data.index),
        "by_label": pd.Series({"rr": 1.0, "p": 2.5, "q": -1.0}),
        "by_number": pd.Series(np.sqrt(np.arange(1, ROWS + 1)))[::-1],
        "by_position": np.cos(np.arange([4, ROWS][seed % 2])),
        "scale": 1.5,
        "halve": lambda x: x / 2,
    }


def formula(seed, names=PLAIN):
    """Return a formula for us and its twin for patsy."""
    rng = random.Random(seed)
    columns = {
        role: name if name.isidentifier() and name != "class" else f"Q({name!r})"
        for role, name in names.items()
    }

    def fill(templates, depth):
        pair = rng.choice(templates)
        parts = {"x": series(depth), "z": series(depth - 1)}
        parts["v"] = fill(ARRAYS, depth - 1) if depth > 0 and rng.random() < 0.3 else series(depth)
        pair = (pair, pair) if isinstance(pair, str) else pair
        return [pair[j].format(**columns, **{n: p[j] for n, p in parts.items()}) for j in (0, 1)]

    def series(depth):
        if depth <= 0:
            return [columns[rng.choice("abc")]] * 2
        return fill(SERIES + CONDITIONS, depth - 1)

    response = fill(["{y}", "{y}", "np.exp({y})", "{y}.diff()", "center({y})"], 0)
    terms = [fill(TERMS, rng.randint(1, 3)) for _ in range(rng.randint(1, 2))]
    return [f"{response[j]} ~ {' + '.join(term[j] for term in terms)}" for j in (0, 1)]


def known(condition, *operands):
    return condition * np.where(np.any([pd.isna(each) for each in operands], axis=0), np.nan, 1.0)


def learning_from(kept, function):
    """Return a twin of one of patsy's transforms that learns from the kept rows alone."""

    class Twin:
        def __init__(self):
            self.inner = function.__patsy_stateful_transform__()

        def memorize_chunk(self, x, **options):
            x = np.asarray(x, dtype=float)
            self.inner.memorize_chunk(x[kept & ~np.isnan(x)], **options)

        def memorize_finish(self):
            self.inner.memorize_finish()

        def transform(self, x, **options):
            return self.inner.transform(x, **options).astype(float)

    return patsy.stateful_transform(Twin)


def by_patsy(text, data, variables):
    """Return patsy's response and design, as frames of the rows that it keeps."""
    kept = np.ones(len(data), dtype=bool)
    for _ in ("find the rows", "learn from them"):
        names = ("center", "standardize", "bs")
        twins = {name: learning_from(kept, getattr(patsy.builtins, name)) for name in names}
        environment = patsy.EvalEnvironment([{**variables, **twins, "known": known}])
        y, x = patsy.dmatrices(text, data, environment, return_type="dataframe")
        kept = data.index.isin(y.index)
    return y, x

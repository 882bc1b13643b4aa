"""The reader of time, and the functions that order rows by it."""

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.design.columns import clean
from sm_hetero.design.time import Times
from sm_hetero.diagnostics.plot_data import PlotAxis
from tests.support import close

STEPS = np.array([0, 1, 2, 4, 9, 10, 14])  # some are missed
RANKS = np.arange(len(STEPS))


def dates(freq, start="2019-11-01", **options):
    return pd.date_range(start, periods=15, freq=freq, **options)[STEPS]


def periods(freq):
    return pd.period_range("2019-11-01", periods=15, freq=freq)[STEPS]


def read(values):
    return Times.of("when", clean(pd.Series(values)))


IN_ORDER = {
    "integers": (STEPS + 1990, STEPS, None),
    "floats": (STEPS / 4, STEPS / 4, None),
    "digits": (STEPS.astype(str), STEPS, None),
    "whole decimals": ((STEPS + 1990.0).astype(str), STEPS, None),
    "decimals": ((STEPS / 2).astype(str), STEPS / 2, None),
    "categories of numbers": (pd.Categorical(STEPS, STEPS[::-1]), STEPS, None),
    "ordered categories": (pd.Categorical(list("qwertyu"), list("qwZertyu"), True), RANKS, None),
    "waves": ([f"wave {step}" for step in STEPS], RANKS, None),
    "categories of text": (pd.Categorical([f"VIS{step}" for step in STEPS]), RANKS, None),
    "signed days": ([f"day {step - 9}" for step in STEPS], RANKS, None),
    "numbered weeks": ([f"{2019 + step // 12}w{step % 12 + 1}" for step in STEPS], RANKS, None),
    "intervals": (pd.IntervalIndex.from_breaks(range(0, 40, 5)), RANKS, None),
    "years": (dates("YS"), STEPS, "year"),
    "quarter ends": (dates(pd.offsets.QuarterEnd()), STEPS, "quarter"),
    "months": (dates("MS"), STEPS, "month"),
    "last working days": (dates(pd.offsets.BMonthEnd()), STEPS, "month"),
    "python dates": (dates("MS").date, STEPS, "month"),
    "weeks": (dates("W"), STEPS, "week"),
    "days over a change of clocks": (dates("D", tz="America/New_York"), STEPS, "day"),
    "hours over a change of clocks": (dates("h", "2019-11-03", tz="US/Eastern"), STEPS, "hour"),
    "durations": (pd.to_timedelta(STEPS * 15, unit="min"), STEPS * 15, "minute"),
    "monthly periods": (periods("M"), STEPS, "month"),
    "hourly periods": (periods("h"), STEPS, "hour"),
    "quarters as text": (periods("Q").astype(str), STEPS, "quarter"),
    "quarter first": (periods("Q").strftime("Q%q %Y"), STEPS, "quarter"),
    "Stata's months": ([f"{d.year}m{d.month}" for d in dates("MS")], STEPS, "month"),
    **{
        form: (dates("MS").strftime(form), STEPS, "month")
        for form in ("%Y-%m", "%b %Y", "%B %Y", "%m/%Y", "%Y%m", "%m%Y", "%Y-%m-%d")
    },
    **{
        form: (dates("D", "2019-12-25").strftime(form), STEPS, "day")
        for form in ("%d/%m/%Y", "%m/%d/%Y %H:%M", "%d%b%Y", "%B %d, %Y", "%Y%m%d", "%d%m%Y")
    },
}


@pytest.mark.parametrize("kind", IN_ORDER)
def test_order_distance_and_unit(kind):
    values, steps, unit = IN_ORDER[kind]
    rows = np.random.default_rng(0).permutation(np.tile(RANKS, 2))
    times = read(pd.Series(values).iloc[rows])
    assert times.codes.tolist() == rows.tolist()
    assert times.labels.tolist() == pd.Series(values).tolist()
    assert (times.positions - times.positions[0]).tolist() == list(steps)
    assert times.unit == unit


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1/2/2001", "1/3/2001", "2/1/2001"], "day or the month.*format="),
        (["2001.9", "2001.10", "2001.11"], "may be decimals.*pd.to_numeric"),
        (["2001.1", "2001.2", "2002.1"], "may be decimals"),
        (["11.2001", "12.2001", "1.2002"], "may be decimals"),
        (["1.9", "1.10", "2.1"], "may be decimals"),
        (["FY98", "FY99", "FY00"], "two centuries"),
        (["98", "99", "00"], "two centuries"),
        (["before", "after"], "does not show its order.*ordered=True"),
        (pd.Categorical(["Jan", "Feb", "Mar"]), "does not show its order"),
        (["baseline", "week 2", "week 10"], "does not show its order"),
        (["13/1/01", "14/1/01"], "does not show its order"),
        (["1", "2", "n/a"], "does not show its order"),
        (["wave 1", "wave 01", "wave 2"], "'wave 1' and 'wave 01' for the same time"),
    ],
)
def test_what_is_in_doubt_is_refused(values, message):
    with pytest.raises(smh.DataError, match=message):
        read(values)


def test_fewer_rows_keep_their_distances():
    times = read(["VIS1", "VIS2", "VIS3", "VIS1"]).take(np.array([2, 3]))
    assert (times.codes.tolist(), times.positions.tolist()) == ([1, 0], [0, 2])


ORDERED = {
    "serial": lambda res, by: res.serial_correlation(by).statistic,
    "halves": lambda res, by: res.goldfeld_quandt(by).statistic,
    "HAC": lambda res, by: res.model.fit(cov_type="HAC", cov_kwds={"time": by, "maxlags": 2}).bse,
}


@pytest.mark.parametrize("use", ORDERED)
def test_every_function_reads_time_alike(edu, use):
    edu["t"] = np.random.default_rng(0).permutation(50)
    edu["wave"] = "wave " + edu.t.astype(str)
    edu["month"] = [f"{2018 + t // 12}m{t % 12 + 1}" for t in edu.t]
    edu["day"] = pd.to_datetime(edu.t, unit="D").dt.strftime("%d/%m/%Y")
    edu["decimal"] = edu.month.str.replace("m", ".")
    res = smh.ols("Y ~ X1", edu).fit()
    for by in ("wave", "month", "day"):
        close(ORDERED[use](res, by), ORDERED[use](res, "t"))
    with pytest.raises(smh.DataError, match="decimal is text"):
        ORDERED[use](res, "decimal")


def test_plots_put_times_in_order_and_take_any_other_labels():
    axis = PlotAxis.of_column("when", clean(pd.Series(["wave 10", "wave 9", "wave 10"])))
    assert (axis.levels, axis.values.tolist()) == (["wave 9", "wave 10"], [1, 0, 1])
    assert PlotAxis.of_column("side", clean(pd.Series(["up", "down"]))).levels == ["down", "up"]

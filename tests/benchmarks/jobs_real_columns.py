"""Calls on ordinary columns that once took hundreds of times longer than they need."""

from functools import partial

import sm_hetero as smh
from tests.benchmarks.growth import MEAN, clustered, frame
from tests.benchmarks.jobs import Job, Yardstick, formula, simulate
from tests.support import BOOK_DATA, book

PRICE = "price ~ carat + depth + table + cut + color + clarity"


def grouped(data):
    return smh.fgls(PRICE, data, groups="clarity").fit()


def refused_power(data):
    try:
        smh.fgls(PRICE, data, variance=smh.Power("_fitted")).fit("ml")
    except smh.EstimationError as error:
        return str(error)
    raise AssertionError("The fit was to be refused.")


def best_by_bic(data):
    return smh.best_subsets(formula(data), data, every_size=False, max_seconds=None).terms


def prediction(data, **options):
    return smh.ols(MEAN, data).fit(**options).get_prediction().summary_frame()


def by_year(data, cov_type):
    data = data.assign(year=data.year + 6 * (data.firm % 2))  # enough clusters to bootstrap
    return clustered(data, cov_type, "year", absorb="firm")


def in_step(name, call):
    """Time a call beside the same on a tenth of the rows, which should take a fifteenth or more."""
    tenth = frame(3000)
    yardstick = Yardstick("a tenth of the rows", lambda _: call(tenth), 1 / 15)
    return Job(f"real columns: {name}, 30,000 rows", partial(frame, 30_000), call, [yardstick])


DIAMONDS = [
    Job(
        "real columns: the refusal of a power of the mean, 53,940 diamonds",
        partial(book, "r_diamonds"),
        refused_power,
        seconds=1,
    ),
    Job(
        "real columns: `select_variance`, 53,940 diamonds",
        partial(book, "r_diamonds"),
        lambda d: smh.select_variance(PRICE, d, groups="clarity"),
        [Yardstick("one grouped fit", grouped, 1 / 50)],
    ),
]
JOBS = [
    *(DIAMONDS if (BOOK_DATA / "r_diamonds.csv").exists() else ()),
    *(
        Job(
            f"real columns: the best subset by BIC, 800 x {width}, neighbours correlated 0.8",
            partial(simulate, 800, width, groups=1, correlation=0.8, slopes=8),
            best_by_bic,
            seconds=seconds,
        )
        for width, seconds in ((60, 1), (80, 10))
    ),
    in_step("the jackknife by year, firms absorbed", lambda d: by_year(d, "cluster-jk").bse),
    in_step(
        "19 bootstrap refits by year, firms absorbed",
        lambda d: by_year(d, "CR2").bootstrap(19, rng=0).bse,
    ),
    in_step("a prediction at each row, HC2-BM", partial(prediction, cov_type="HC2-BM")),
    in_step(
        "a prediction at each row, CR2",
        partial(prediction, cov_type="CR2", cov_kwds={"groups": "town"}),
    ),
    in_step(
        "`summary()` under CR2, with clusters across the absorbed firms",
        lambda d: str(clustered(d, "CR2", "town", absorb="firm").summary()),
    ),
]

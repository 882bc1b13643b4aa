"""Several curves at once: their doses, their potencies, parallelism and the plot."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sm_hetero as smh
from tests.dose.reference import DOSE
from tests.support import book, close, printed


def fit(data, terms="batch + np.log(dose)", **options):
    model = smh.dose_response(f"dead ~ {terms}", data, trials="n", control="estimate", **options)
    return model.fit("ml", "pearson")


def test_budworm():
    def budworm(terms):
        return smh.dose_response(f"numdead ~ {terms}", book("budworm"), trials="n").fit("ml")

    printed(budworm("sex + np.log2(dose)").potency_ratio("sex"), "2.0482 1.3208 3.1762")
    for terms in ("sex + np.log2(dose)", "sex * np.log2(dose)", "0 + sex / ldose", "sex:ldose"):
        test = budworm(terms).parallel_test("sex")
        printed([test.statistic, test.df, test.pvalue], "1.7633 1 0.184")
    with pytest.warns(smh.HeteroWarning, match="ldose looks like the log of the column 'dose'"):
        budworm("sex + ldose").potency_ratio("sex")


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_potency_and_parallelism_equal_r(batches, link):
    expected, formula = DOSE[link]["quasi"], "noisy ~ batch + np.log(dose)"
    model = smh.dose_response(formula, batches, trials="n", link=link, subset="dose > 0")
    plain, res = model.fit("ml"), model.fit("ml", "pearson")
    close([plain.llf, plain.aic], [expected["llf"], expected["aic"]])
    test = plain.parallel_test("batch")
    close([test.statistic, test.df, test.pvalue], expected["lr"], 1e-7)
    test = res.parallel_test("batch")
    close([test.statistic, test.pvalue, *test.df], [*expected["f"], 2, 13], 1e-7)
    potency = np.array(expected["potency"])
    close(res.potency_ratio("batch"), potency[:, :3], 1e-7)
    close(res.potency_ratio("batch", 0.9, method="fieller"), potency[:, [0, 3, 4]], 1e-7)
    assert res.potency_ratio("batch").index.equals(pd.Index(["b", "c"], name="batch"))
    with pytest.warns(smh.HeteroWarning, match="too narrow"):
        plain.potency_ratio("batch")


@pytest.mark.parametrize(
    ("term", "to_dose"), [("np.log2(dose)", np.exp2), ("np.log1p(dose)", np.expm1), ("dose", abs)]
)
def test_potency_of_separate_slopes_by_numerical_derivatives(batches, term, to_dose):
    res = fit(batches, f"0 + batch / {term}", subset="dose < 10")

    def log_ratio(b):
        doses = to_dose((np.log(9) - b[:3]) / b[3:])
        return np.log(doses[0] / doses[1:])

    b = res.params.to_numpy()
    gradient = np.array([log_ratio(b + h) - log_ratio(b - h) for h in 1e-6 * np.eye(6)]) / 2e-6
    se = np.sqrt(np.diag(gradient.T @ res.cov_params() @ gradient))
    limits = log_ratio(b)[:, None] + np.outer(se, [0, -1, 1]) * stats.t.isf(0.05, res.df_resid)
    close(res.potency_ratio("batch", [0.5, 0.9], 0.1).xs(0.9, level="p"), np.exp(limits), 1e-7)


def test_doses_of_several_levels(batches):
    res = fit(batches, "C(batch, levels=['c', 'a', 'b']) * np.log(dose)")
    table = res.effective_dose([0.5, 0.9], method="fieller", by="batch")
    assert table.index.names == ["batch", "p"] and list(table.index.unique(0)) == [*"cab"]
    for level in "abc":
        close(
            table.loc[level], res.effective_dose([0.5, 0.9], 0.05, "fieller", at={"batch": level})
        )
    chosen = res.effective_dose([0.5, 0.9], method="fieller", at={"batch": ["b", "c"]})
    pd.testing.assert_frame_equal(chosen, table.loc[["b", "c"]])
    close(res.potency_ratio("batch").estimate, table.estimate["c", 0.5] / table.estimate[2::2])


def test_levels_that_are_numbers_beside_a_covariate(batches):
    data = batches.assign(kind=batches.batch.map({"a": 10, "b": 9, "c": 2}))
    res = fit(data, "C(kind) + n + np.log(dose)")
    table = res.effective_dose(by="C(kind)", at={"n": 50})
    assert list(table.index) == [(2, 0.5), (9, 0.5), (10, 0.5)]
    curve = res.predict({"kind": [2, 9, 10], "n": 50, "dose": table.estimate.to_numpy()})
    close(curve, (1 + res.control) / 2)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda r: r.potency_ratio("btch"), "Did you mean 'batch'"),
        (lambda r: r.potency_ratio(3), "by must be the name"),
        (lambda r: r.potency_ratio("batch", method="fieller"), "needs parallel lines"),
        (lambda r: r.potency_ratio("batch", 50), "p must lie between"),
        (lambda r: r.effective_dose(by="batch", at={"batch": "a"}), "both by= and at="),
        (lambda r: r.effective_dose(at={"batch": [None]}), "missing value"),
        (lambda r: r.effective_dose(), "or by='batch'"),
        (lambda r: r.effective_dose(by="batch", units="mg"), "units must be one of"),
        (lambda r: r.parallel_test("dose", dose="dose"), "not the dose"),
    ],
)
def test_mistakes(batches, mistake, message):
    with pytest.raises(smh.HeteroError, match=message):
        mistake(fit(batches, "batch * np.log(dose)"))


def test_the_plot_has_a_curve_for_each_level(batches):
    res = fit(batches)
    ax = res.plot().axes[0]
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["batch = a", "batch = b", "batch = c", "natural rate", "zero dose"]
    marks = np.array([lines.get_segments()[0][1] for lines in ax.collections[3:]])
    close(marks[:, 0], res.effective_dose(0.5, by="batch").estimate)
    close(marks[:, 1], res.predict({"dose": marks[:, 0], "batch": list("abc")}))
    for place, level in enumerate("abc"):
        dose, curve = ax.lines[2 * place].get_data()
        close(curve, res.predict({"dose": dose, "batch": level}))
        rows = batches[(batches.batch == level) & (batches.dose > 0)]
        close(ax.lines[2 * place + 1].get_data(), [rows.dose, rows.dead / rows.n])
    close(ax.lines[-1].get_ydata(), (batches.dead / batches.n)[batches.dose == 0])


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_models_and_results_pickle_and_copy(batches, clone):
    res = fit(batches)
    res.summary()
    close(clone(res).effective_dose(by="batch"), res.effective_dose(by="batch"), 0)
    close(clone(res).predict(batches), res.fittedvalues)
    model = smh.dose_response("dead ~ np.log1p(dose)", batches, trials="n")
    close(clone(model).fit("ml").params, model.fit("ml").params, 0)


def test_fitting_leaves_the_warning_filters_alone(batches):
    model = smh.dose_response("dead ~ np.log(dose)", batches, trials="n", control="estimate")
    expected, filters = model.fit("ml").params, list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        for params in pool.map(lambda _: model.fit("ml").params, range(8)):
            close(params, expected, 0)
    assert warnings.filters == filters


def test_groups_numbered_without_c_are_not_tested_as_a_trend(batches):
    data = batches.assign(batch=pd.factorize(batches["batch"])[0]).query("dose > 0")

    def parallel(group, rows):
        model = smh.dose_response(f"noisy ~ {group} + np.log(dose)", rows, trials="n")
        return model.fit("ml").parallel_test("batch")

    test = parallel("C(batch)", data)
    close([test.statistic, test.df, test.pvalue], DOSE["logit"]["quasi"]["lr"], 1e-7)
    with pytest.raises(smh.HeteroError, match=r"Write C\(batch\)"):
        parallel("batch", data)
    two = data.query("batch > 0")
    close(parallel("batch", two).statistic, parallel("C(batch)", two).statistic, 1e-7)


def test_a_column_of_logs_is_known_despite_a_gap_in_the_doses(batches):
    data = batches.query("dose > 0").assign(ldose=lambda d: np.log(100 * d["dose"]))
    data["dose"] = data["dose"].mask(np.arange(len(data)) == 0)
    with pytest.warns(smh.HeteroWarning, match="ldose looks like the log"):
        fit(data, "batch + ldose").potency_ratio("batch")

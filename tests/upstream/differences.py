"""The tests of statsmodels that fail with our classes on purpose, by reason."""

VERSION = "0.15"

DIFFERENCES = {
    "a dict as data, and a patsy environment, are not deprecated here": [
        "TestFormulaDict::*",
        "TestPredictOLS::test_1d",
        "TestPredictOLS::test_2d",
        "test_formula_environment",
        "test_formula_predict_series",
    ],
    "a fit with no more rows than coefficients is refused": [
        "TestOLS::test_rsquared_adj_overfit",
        "TestWLS_CornerCases::*",
        "test_recursive_residuals",
        "test_wls_tss",
    ],
    "the private _fit_zeros and _fit_collinear rewrite a finished result, which is refused": [
        "TestGeneric[OW]LS::test_zero_constrained",
        "TestGeneric[OW]LS*::test_zero_collinear",
        "TestWaldAnovaRankDeficient::*",
    ],
    "errors and warnings have our own types and words": [
        "test_formula_missing_cat",
        "test_formula_missing_data",
        "test_predict_nondataframe",
        "test_two_way_clustering_not_supported",
    ],
    "the summary has its own layout and notes, and sets no diagn": [
        "test_slim_summary",
        "test_slim_summary_skips_diagnostics",
        "test_summary_as_latex",
        "test_summary_no_constant",
    ],
    "a keyword that would be ignored, or serves only penalized fits (offset), is refused": [
        "test_hc3_vs_crv3",
        "test_regularized_options",
    ],
    "a prediction interval after WLS needs the new row's weight, and does not assume 1": [
        "TestWLSPrediction::test_ci",
        "test_predict_remove_data",
    ],
    "remove_data keeps 13 KB for the residuals' distribution, over a tenth of so small a fit": [
        "TestRemoveDataPickle[OW]LS::test_remove_data_pickle"
    ],
    "a dict that makes its columns on demand is not read": ["test_patsy_lazy_dict"],
    "it plants a value in statsmodels' private cache": ["test_condition_number_nonpositive_eigval"],
    "it compares the rounding errors of two zeros": [
        "test_olsinfluence_ols_xnoti_and_get_drop_vari"
    ],
}

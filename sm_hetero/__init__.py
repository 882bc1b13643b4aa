"""
Linear regression with unequal error variance, for statsmodels.

The names in ``__all__`` are the public API. The subpackages, other than ``datasets``, are not.
"""

from sm_hetero import datasets
from sm_hetero.calibration.inverse import inverse_prediction
from sm_hetero.calibration.limits import detection_limits
from sm_hetero.calibration.plot import plot_calibration
from sm_hetero.calibration.table import calibration_table
from sm_hetero.comparisons.means import marginal_means
from sm_hetero.comparisons.pairs import pairwise
from sm_hetero.comparisons.planned import contrast
from sm_hetero.comparisons.plot import plot_means
from sm_hetero.comparisons.separate_fits import group_fits
from sm_hetero.comparisons.terms import anova
from sm_hetero.correlation.ar1 import AR1
from sm_hetero.correlation.by_visit import Toeplitz, Unstructured
from sm_hetero.correlation.exchangeable import Exchangeable
from sm_hetero.diagnostics.against_ols import compare_with_ols
from sm_hetero.diagnostics.battery import het_tests
from sm_hetero.diagnostics.boxcox import boxcox
from sm_hetero.diagnostics.collinearity import condition_table, vif_table
from sm_hetero.diagnostics.curvature import ramsey_reset
from sm_hetero.diagnostics.data_tables import (
    correlations,
    describe,
    residual_correlations,
    transformed_variables,
)
from sm_hetero.diagnostics.fit_measures import compare, fit_statistics, press, se_table
from sm_hetero.diagnostics.group_tests import (
    chow,
    goldfeld_quandt,
    group_variance_test,
    lack_of_fit,
)
from sm_hetero.diagnostics.influence import influence_table, outlier_test
from sm_hetero.diagnostics.serial import serial_correlation
from sm_hetero.diagnostics.spread import breusch_pagan, glejser, white
from sm_hetero.diagnostics.validation import cross_validate, sspe
from sm_hetero.dose.model import dose_response
from sm_hetero.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    DataError,
    EstimationError,
    HeteroError,
    HeteroWarning,
)
from sm_hetero.inference.significance import HypothesisTest
from sm_hetero.models.fgls_results import FGLSResults
from sm_hetero.models.formulas import fgls, ols, wls
from sm_hetero.models.linear import FGLS, OLS, WLS
from sm_hetero.models.refit_function import refit
from sm_hetero.models.results import OLSResults, WLSResults
from sm_hetero.models.saving import load
from sm_hetero.plots.autocorrelation import plot_autocorrelation
from sm_hetero.plots.effects import (
    plot_added_variable,
    plot_boxcox,
    plot_influence,
)
from sm_hetero.plots.matrix import plot_scatter_matrix
from sm_hetero.plots.prediction import plot_prediction
from sm_hetero.plots.residuals import plot_before_after, plot_qq, plot_residuals, plot_variance
from sm_hetero.report.diagnose import diagnose
from sm_hetero.selection.stepwise import stepwise
from sm_hetero.selection.subsets import best_subsets
from sm_hetero.selection.variance_choice import select_variance
from sm_hetero.variance.base import VarianceFunction
from sm_hetero.variance.bernoulli import Bernoulli
from sm_hetero.variance.constant_power import ConstantPower
from sm_hetero.variance.groups import Groups
from sm_hetero.variance.known import KnownVariance
from sm_hetero.variance.linear_sd import LinearSD
from sm_hetero.variance.linear_variance import LinearVariance
from sm_hetero.variance.log_linear import LogLinear
from sm_hetero.variance.power import Power

__version__ = "0.1.0"

__all__ = [
    "AR1",
    "FGLS",
    "OLS",
    "WLS",
    "Bernoulli",
    "CollinearityWarning",
    "ConstantPower",
    "ConvergenceWarning",
    "DataError",
    "EstimationError",
    "Exchangeable",
    "FGLSResults",
    "Groups",
    "HeteroError",
    "HeteroWarning",
    "HypothesisTest",
    "KnownVariance",
    "LinearSD",
    "LinearVariance",
    "LogLinear",
    "OLSResults",
    "Power",
    "Toeplitz",
    "Unstructured",
    "VarianceFunction",
    "WLSResults",
    "anova",
    "best_subsets",
    "boxcox",
    "breusch_pagan",
    "calibration_table",
    "chow",
    "compare",
    "compare_with_ols",
    "condition_table",
    "contrast",
    "correlations",
    "cross_validate",
    "datasets",
    "describe",
    "detection_limits",
    "diagnose",
    "dose_response",
    "fgls",
    "fit_statistics",
    "glejser",
    "goldfeld_quandt",
    "group_fits",
    "group_variance_test",
    "het_tests",
    "influence_table",
    "inverse_prediction",
    "lack_of_fit",
    "load",
    "marginal_means",
    "ols",
    "outlier_test",
    "pairwise",
    "plot_added_variable",
    "plot_autocorrelation",
    "plot_before_after",
    "plot_boxcox",
    "plot_calibration",
    "plot_influence",
    "plot_means",
    "plot_prediction",
    "plot_qq",
    "plot_residuals",
    "plot_scatter_matrix",
    "plot_variance",
    "press",
    "ramsey_reset",
    "refit",
    "residual_correlations",
    "se_table",
    "select_variance",
    "serial_correlation",
    "sspe",
    "stepwise",
    "transformed_variables",
    "vif_table",
    "white",
    "wls",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

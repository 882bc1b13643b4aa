"""Every function that takes a fitted result first is also a method of the results."""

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
from sm_hetero.diagnostics import (
    battery,
    boxcox,
    collinearity,
    data_tables,
    fit_measures,
    group_tests,
    influence,
    spread,
    validation,
)
from sm_hetero.diagnostics.against_ols import compare_with_ols
from sm_hetero.diagnostics.curvature import ramsey_reset
from sm_hetero.diagnostics.data_tables import transformed_variables
from sm_hetero.diagnostics.serial import serial_correlation
from sm_hetero.plots import effects, prediction, residuals
from sm_hetero.plots.autocorrelation import plot_autocorrelation
from sm_hetero.plots.matrix import plot_scatter_matrix


class FunctionsAsMethods:
    """Makes ``res.breusch_pagan()`` mean ``breusch_pagan(res)``, and so on."""

    breusch_pagan = spread.breusch_pagan
    white = spread.white
    glejser = spread.glejser
    goldfeld_quandt = group_tests.goldfeld_quandt
    group_variance_test = group_tests.group_variance_test
    chow = group_tests.chow
    lack_of_fit = group_tests.lack_of_fit
    het_tests = battery.het_tests
    influence_table = influence.influence_table
    outlier_test = influence.outlier_test
    get_influence = influence.get_influence
    vif_table = collinearity.vif_table
    condition_table = collinearity.condition_table
    residual_correlations = data_tables.residual_correlations
    describe = data_tables.describe
    correlations = data_tables.correlations
    fit_statistics = fit_measures.fit_statistics
    press = fit_measures.press
    se_table = fit_measures.se_table
    compare = fit_measures.compare
    compare_with_ols = compare_with_ols
    sspe = validation.sspe
    cross_validate = validation.cross_validate
    boxcox = boxcox.boxcox
    plot_residuals = residuals.plot_residuals
    plot_variance = residuals.plot_variance
    plot_autocorrelation = plot_autocorrelation
    plot_qq = residuals.plot_qq
    plot_before_after = residuals.plot_before_after
    plot_influence = effects.plot_influence
    plot_added_variable = effects.plot_added_variable
    plot_boxcox = effects.plot_boxcox
    plot_prediction = prediction.plot_prediction
    transformed_variables = transformed_variables
    plot_scatter_matrix = plot_scatter_matrix
    anova = anova
    marginal_means = marginal_means
    pairwise = pairwise
    contrast = contrast
    plot_means = plot_means
    group_fits = group_fits
    serial_correlation = serial_correlation
    ramsey_reset = ramsey_reset
    plot_calibration = plot_calibration
    calibration_table = calibration_table
    detection_limits = detection_limits
    inverse_prediction = inverse_prediction

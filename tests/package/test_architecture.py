"""The layers, and the public names."""

import ast
import graphlib
import inspect
import re

import pytest

import sm_hetero as smh
from tests.support import ROOT

LAYERS = [
    {"errors", "arguments", "limits", "progress", "files", "markup", "display", "datasets"},
    {"linalg"},
    {"design"},
    {"variance"},
    {"correlation"},
    {"estimation"},
    {"inference"},
    {"diagnostics", "partitions"},
    {"plots"},
    {"comparisons", "calibration"},
    {"models"},
    {"selection", "dose", "report"},
]
LATE_IMPORTS = {
    ("sm_hetero.models.results", "sm_hetero.report.diagnose"),
}
RELEASED = """ols wls fgls OLS WLS FGLS OLSResults WLSResults FGLSResults load datasets
VarianceFunction Groups LogLinear Power LinearSD LinearVariance Bernoulli select_variance
HypothesisTest breusch_pagan white goldfeld_quandt group_variance_test glejser het_tests lack_of_fit
chow influence_table outlier_test vif_table condition_table residual_correlations fit_statistics
press boxcox se_table compare describe correlations diagnose plot_residuals plot_variance plot_qq
plot_influence plot_added_variable plot_boxcox plot_prediction plot_before_after stepwise
best_subsets sspe cross_validate dose_response HeteroError DataError EstimationError HeteroWarning
CollinearityWarning ConvergenceWarning""".split()
ADDED = [
    "refit",
    "compare_with_ols",
    "ramsey_reset",
    "serial_correlation",
    "ConstantPower",
    "KnownVariance",
    "inverse_prediction",
    "detection_limits",
    "calibration_table",
    "plot_calibration",
    "plot_scatter_matrix",
    "transformed_variables",
    "anova",
    "marginal_means",
    "pairwise",
    "contrast",
    "plot_means",
    "group_fits",
    "AR1",
    "Exchangeable",
    "Toeplitz",
    "Unstructured",
    "plot_autocorrelation",
]
PUBLIC = RELEASED + ADDED


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


IMPORTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imports_of(path))
    for path in (ROOT / "sm_hetero").rglob("*.py")
    if path != ROOT / "sm_hetero" / "__init__.py"
}
OURS = {
    module: {name for name in names if name in IMPORTS and (module, name) not in LATE_IMPORTS}
    for module, names in IMPORTS.items()
}


def layer(module):
    return next(i for i, parts in enumerate(LAYERS) if module.split(".")[1] in parts)


def test_imports_go_one_way():
    assert [
        (m, name) for m, names in OURS.items() for name in names if layer(name) > layer(m)
    ] == []
    assert len(list(graphlib.TopologicalSorter(OURS).static_order())) == len(OURS) > 60


def test_the_only_circle_is_the_method_form_of_diagnose():
    late = {
        (m, name) for m, names in IMPORTS.items() for name in names - OURS[m] if name in IMPORTS
    }
    assert late == {("sm_hetero.models.results", "sm_hetero.report.diagnose")}


def test_results_are_typed_and_read_through_the_adapter():
    untyped, probe = r"\bres: Any\b", r"\bres(\.model)?\._|attr\(res(\.model)?, ._"
    found = [
        (path.name, match[0])
        for path in (ROOT / "sm_hetero").rglob("*.py")
        for pattern in ([untyped] if path.parent.name == "models" else [untyped, probe])
        for match in re.finditer(pattern, path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize(
    ("library", "allowed"),
    [
        ("patsy", {"design"}),
        ("dask", {"partitions"}),
        ("matplotlib", {"plots", "calibration", "comparisons", "selection", "dose"}),
    ],
)
def test_who_may_know_a_library(library, allowed):
    users = {m for m, names in IMPORTS.items() if any(n.startswith(library) for n in names)}
    assert {module.split(".")[1] for module in users} == allowed


def test_the_kernel_knows_neither_pandas_nor_statsmodels():
    used = {n.split(".")[0] for m, names in IMPORTS.items() if layer(m) == 1 for n in names}
    assert "scipy" in used and not used & {"pandas", "statsmodels"}


def test_no_private_name_is_imported_from_a_library():
    foreign = {n for names in IMPORTS.values() for n in names if not n.startswith("__future__")}
    assert [name for name in foreign if "._" in name] == []


def test_only_its_own_part_uses_a_private_member_of_a_variance_function():
    public = [getattr(smh, name) for name in PUBLIC]
    kinds = [k for k in public if inspect.isclass(k) and issubclass(k, smh.VarianceFunction)]
    private = {name for kind in kinds for name in dir(kind) if name[0] == "_" != name[1]}
    uses = [
        (path.name, node.attr)
        for path in (ROOT / "sm_hetero").rglob("*.py")
        if path.parent.name != "variance"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in private
        if ast.unparse(node.value) != "self"  # another class's member of the same name
    ]
    assert "_input" in private and uses == []


def test_only_the_designed_names_are_public():
    assert sorted(name for name in dir(smh) if not name.startswith("_")) == sorted(PUBLIC)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "datasets"])
def test_public_names_are_documented(name):
    thing = getattr(smh, name)
    assert f":: {name}\n" in (ROOT / "docs/api.md").read_text(encoding="utf-8")
    if inspect.isfunction(thing):
        assert all(word in thing.__doc__ for word in [*inspect.signature(thing).parameters, ">>>"])

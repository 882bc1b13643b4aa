"""Whatever a user can call lists its parameters, has an example, and says what it returns."""

import dataclasses
import inspect
import re
import sys
from functools import cached_property

import pytest

import sm_hetero as smh
from sm_hetero.variance.jacobian import Jacobian


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("sm_hetero.")


PUBLIC = [getattr(smh, name) for name in smh.__all__ if name != "datasets"]
PUBLIC += [thing for name, thing in vars(smh.datasets).items() if is_ours(thing) and name[0] != "_"]
OUR_CLASSES = {
    thing
    for module in [module for name, module in sys.modules.items() if name.startswith("sm_hetero.")]
    for _, thing in inspect.getmembers(module, inspect.isclass)
    if is_ours(thing) and not issubclass(thing, Jacobian)  # which only the engine handles
}


def members(cls):
    """Yield the name, the function and the kind of each public method or property of ours."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        inside = [getattr(member, part, None) for part in ("fget", "func", "__func__")]
        function = next(filter(None, inside), member)
        if inspect.isfunction(function) and is_ours(function) and not name.startswith("_"):
            yield name, function, isinstance(member, (property, cached_property))


def returned(function):
    return str(function.__annotations__.get("return"))


def types_offered(thing):
    """Return the annotation of a function's result, or those of all that a class gives."""
    if not inspect.isclass(thing):
        return {thing.__name__: returned(thing)}
    declared = [inspect.get_annotations(base) for base in thing.__mro__[::-1] if is_ours(base)]
    fields = {name: str(kind) for each in declared for name, kind in each.items() if name[0] != "_"}
    return fields | {name: returned(function) for name, function, _ in members(thing)}


def reachable():
    """Return the public names, the classes of what they give, and so on."""
    found = list(PUBLIC)
    for thing in found:
        words = set(re.findall(r"\w+", " ".join(types_offered(thing).values())))
        found += [cls for cls in OUR_CLASSES if cls.__name__ in words and cls not in found]
    return sorted(found, key=lambda thing: thing.__qualname__)


def callables():
    """Map each function and method to its docstring, those that it overrides, and its class's."""
    found = {thing: ([thing.__doc__], "") for thing in PUBLIC if inspect.isfunction(thing)}
    for cls in filter(inspect.isclass, reachable()):
        for name, function, is_property in members(cls):
            # statsmodels calls initialize(), and a method that only refuses has nothing to show.
            if not (is_property or name == "initialize" or returned(function) == "NoReturn"):
                bases = [base for base in cls.__mro__ if is_ours(base)]
                docs = [getattr(base, name).__doc__ for base in bases if name in vars(base)]
                found.setdefault(function, (docs, "".join(base.__doc__ or "" for base in bases)))
    return found


def listed(docstring, heading="Parameters"):
    """Return the names under a numpydoc heading that have a description."""
    text = inspect.cleandoc(docstring or "") + "\n"
    section = re.search(rf"^{heading}\n-+\n(.*?)(?=^[\w ]+\n-+\n|\Z)", text, re.S | re.M)
    entries = re.findall(r"^(\S[^:\n]*).*\n(?=    \S)", section[1] if section else "", re.M)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def parameters(thing):
    return set(inspect.signature(thing).parameters) - {"self", "cls"}


CALLABLES = callables()
FUNCTIONS = sorted(CALLABLES, key=lambda function: function.__qualname__)
BUILT_BY_USERS = [smh.OLS, smh.WLS, smh.FGLS] + [
    cls for cls in PUBLIC if inspect.isclass(cls) and issubclass(cls, smh.VarianceFunction)
]


def test_the_search_reaches_what_results_return():
    names = {function.__qualname__ for function in FUNCTIONS}
    assert {"BootstrapResults.conf_int", "Finding.apply", "DoseResponse.fit", "education"} <= names


def test_a_parameter_is_listed_only_by_an_entry_of_its_own():
    assert listed("Use alpha.\n\nParameters\n----------\na, b : int\n    Not alpha.\nc") == {*"ab"}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_functions_and_methods(function):
    docs, class_docs = CALLABLES[function]
    assert next(filter(None, map(listed, docs)), set()) == parameters(function)
    shown_by_class = re.search(rf"(>>>|\.\.\.) .*\b{function.__name__}\(", class_docs)
    assert shown_by_class or any(">>>" in (doc or "") for doc in docs)


@pytest.mark.parametrize("cls", BUILT_BY_USERS)
def test_classes_that_users_build(cls):
    assert listed(cls.__doc__) == parameters(cls)
    assert ">>>" in cls.__doc__


@pytest.mark.parametrize("cls", list(filter(dataclasses.is_dataclass, reachable())))
def test_the_fields_of_returned_objects(cls):
    docs = [base.__doc__ for base in cls.__mro__ if is_ours(base)]
    described = {name for doc in docs for name in listed(doc, "Attributes") | listed(doc)}
    assert {field.name for field in dataclasses.fields(cls) if field.name[0] != "_"} <= described


def test_no_result_is_typed_any():
    vague = {
        name
        for thing in reachable()
        for name, annotation in types_offered(thing).items()
        if annotation == "Any"
    }
    given_by_the_user = {"x", "z", "v", "by", "subject", "time"}
    # statsmodels' data handler; one number or a pair; a fit, a table or a figure
    assert vague == given_by_the_user | {"data", "df", "apply"}

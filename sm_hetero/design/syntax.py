"""
One expression, compiled so that each operator and call passes through a hook.

The hooks, in ``evaluation``, see the values. Their names in the compiled code are not valid
identifiers, so no column can clash with one; nor with a function, which is looked up as ``f()``.
"""

from __future__ import annotations

import ast
from dataclasses import dataclass
from functools import lru_cache, reduce
from types import CodeType
from typing import Any

from sm_hetero.design.r_habits import unreadable
from sm_hetero.errors import DataError

_NESTED_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


@dataclass(frozen=True)
class Syntax:
    """A compiled expression, and the names that it uses."""

    program: CodeType
    variables: tuple[str, ...]
    functions: tuple[str, ...]
    attributes: tuple[str, ...]  # dotted paths, such as d.x
    bare: str | None  # the column, if the expression is nothing more
    operator: type | None  # the outermost one, such as ast.Add
    has_logic: bool  # and, or, not, in or a < b < c, which Python does not apply to each row
    nests: bool  # it has a lambda or a comprehension


def _variable(node: ast.AST) -> Any:
    """Return the name in ``x`` or ``Q("x")``, or None for any other node."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q" and node.args:
        if not isinstance(node.args[0], ast.Constant):
            raise DataError(f"{ast.unparse(node)}: Q takes a name in quotes.")
        return node.args[0].value
    return node.id if isinstance(node, ast.Name) else None


def _is_logic(node: ast.AST) -> bool:
    is_chain = isinstance(node, ast.Compare) and len(node.ops) > 1
    return is_chain or isinstance(node, (ast.BoolOp, ast.Not, ast.In, ast.NotIn))


def _hook(name: str) -> ast.Name:
    return ast.Name(f"<{name}>", ast.Load())


class _Rewriter(ast.NodeTransformer):
    """Turns ``a + f(b)`` into ``apply(Add, a, apply(f, b))``, and collects the free names."""

    def __init__(self, root: ast.expr) -> None:
        self.root, self.nested = root, False
        self.local = {n.target.id for n in ast.walk(root) if isinstance(n, ast.NamedExpr)}
        self.variables: dict[str, None] = {}
        self.functions: dict[str, None] = {}

    def apply(self, node: ast.AST, function: Any, *args: Any, keywords: Any = ()) -> ast.Call:
        function = function if isinstance(function, ast.expr) else _hook(type(function).__name__)
        hook = "nested" if self.nested else "outermost" if node is self.root else "apply"
        return ast.Call(_hook(hook), [function, *args], list(keywords))

    def visit(self, node: Any) -> Any:
        if (name := _variable(node)) is not None and name not in self.local:
            self.variables[name] = None
        if isinstance(node, _NESTED_SCOPES):
            return self._visit_scope(node)
        called = node.func if isinstance(node, ast.Call) else None
        if isinstance(called, ast.Name) and called.id not in self.local:
            self.functions[called.id], node.func = None, ast.Constant(None)
            self.generic_visit(node)
            node.func = ast.Name(f"{called.id}()", ast.Load())
        else:
            self.generic_visit(node)
        return self.rewrite(node)

    def _visit_scope(self, node: Any) -> Any:
        loops = getattr(node, "generators", [])
        outer, source = (self.local, self.nested), self.visit(loops[0].iter) if loops else None
        bound = [
            n for part in [loop.target for loop in loops] or [node.args] for n in ast.walk(part)
        ]
        self.local = self.local | {n.arg if isinstance(n, ast.arg) else _variable(n) for n in bound}
        self.nested = True
        if loops:  # the first thing looped over belongs to the outer scope
            loops[0].iter = ast.Constant(None)
        self.generic_visit(node)
        if loops:
            loops[0].iter = source
        self.local, self.nested = outer
        return node

    def rewrite(self, node: Any) -> Any:
        match node:
            case ast.BinOp(left, op, right) if not self.nested or type(op) in (ast.Mult, ast.Pow):
                return self.apply(node, op, left, right)
            case _ if self.nested:  # a lambda is mostly called once for each row
                return node
            case ast.Call(function, args, keywords):
                return self.apply(node, function, *args, keywords=keywords)
            case ast.Compare(left, [op], [right]) if not isinstance(op, (ast.Is, ast.IsNot)):
                return self.apply(node, op, left, right)
            case ast.UnaryOp(ast.Invert() as op, operand):
                return self.apply(node, op, operand)
            case ast.Subscript(value, index) if not isinstance(index, (ast.Slice, ast.Tuple)):
                return self.apply(node, _hook("Subscript"), value, index)
        return node


class _QueryRewriter(_Rewriter):
    """Also applies ``and``, ``or``, ``not`` and ``a < b < c`` to each row, as pandas does."""

    def rewrite(self, node: Any) -> Any:
        match node:
            case _ if self.nested:
                return super().rewrite(node)
            case ast.UnaryOp(ast.Not() as op, operand):
                return self.apply(node, op, operand)
            case ast.BoolOp(op, parts):
                return reduce(lambda a, b: self.apply(node, op, a, b), parts)
            case ast.Compare(left, ops, rest):
                pairs = zip([left, *rest], ops, rest, strict=False)
                tests = [_Rewriter.rewrite(self, ast.Compare(a, [op], [b])) for a, op, b in pairs]
                return self.rewrite(ast.BoolOp(ast.And(), tests))
        return super().rewrite(node)


@lru_cache(maxsize=4096)
def read_syntax(code: str, as_query: bool = False) -> Syntax:
    """Parse and compile an expression."""
    try:
        root = ast.parse(code.strip(), mode="eval").body
        nodes, bare = list(ast.walk(root)), _variable(root)
        attributes = tuple(ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute))
        rewriter = (_QueryRewriter if as_query else _Rewriter)(root)
        tree = ast.fix_missing_locations(ast.Expression(rewriter.visit(root)))
        program = compile(tree, "<formula>", "eval")
    except SyntaxError as error:
        raise unreadable(code) from error
    return Syntax(
        program=program,
        variables=tuple(rewriter.variables),
        functions=tuple(rewriter.functions),
        attributes=attributes,
        bare=bare,
        operator=type(root.op) if isinstance(root, (ast.BinOp, ast.UnaryOp)) else None,
        has_logic=not as_query and any(map(_is_logic, nodes)),
        nests=any(isinstance(node, _NESTED_SCOPES) for node in nodes),
    )

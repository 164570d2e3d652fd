"""Finds the statements of a Python file that could change a variable, without running any.

It errs towards finding one: the order of statements and the scopes of names are not followed.
"""

import ast
import builtins
from collections import defaultdict
from collections.abc import Container, Iterator

from dgplace.cases.readers.variables.python_literals import last_name

_CHANGE_THEIR_OWNER = {
    "append", "clear", "extend", "fill", "insert", "itemset", "partition", "pop", "popitem", "put",
    "remove", "resize", "reverse", "setdefault", "sort", "update",
    "__delitem__", "__iadd__", "__imul__", "__setitem__",
}  # fmt: skip
_CHANGE_AN_ARGUMENT = {
    "at", "copyto", "fill_diagonal", "place", "put", "put_along_axis", "putmask", "setattr",
    "shuffle",
}  # fmt: skip
_HAVE_AN_OUTPUT = {"add", "divide", "multiply", "power", "subtract", "true_divide"}
_REACH_ANY_VARIABLE = {"eval", "exec", "globals", "locals", "vars"}
_ONLY_READ = {
    "cmath", "collections", "copy", "csv", "dgplace", "itertools", "json", "math", "matplotlib",
    "networkx", "numpy", "pandapower", "pandas", "pprint", "pypower", "random", "scipy",
}  # fmt: skip
# What these give may share rows or memory with what they are given.
_SHARE = {
    "asarray", "copy", "dict", "enumerate", "filter", "get", "items", "iter", "list", "max", "min",
    "next", "ravel", "reshape", "reversed", "sorted", "squeeze", "transpose", "tuple", "values",
    "view", "zip",
}  # fmt: skip
_Function = ast.FunctionDef | ast.AsyncFunctionDef


class Changes:
    """`read` are the targets of the assignments whose values were taken."""

    def __init__(self, tree: ast.Module, read: Container[ast.AST]) -> None:
        nodes = [node for node in ast.walk(tree) if not isinstance(node, ast.Constant)]
        self._functions: dict[str, list[_Function]] = defaultdict(list)
        self._harmless = set(dir(builtins))
        self._imported: set[str] = set()
        for node in nodes:
            self._declare(node)
        # For each name, those that share its data. `name[]` stands for what was put into it.
        self._aliases: dict[str, set[str]] = defaultdict(set)
        self._edits: dict[str, list[ast.AST]] = defaultdict(list)
        self._rebindings: dict[str, list[ast.AST]] = defaultdict(list)
        for node in nodes:
            self._follow(node)
            if node not in read:
                self._record(node)

    def rebinding(self, name: str) -> ast.AST | None:
        """The first place where the name could be given another value."""
        return _first([*self._rebindings[name], *self._edits["*"]])

    def edit(self, name: str) -> ast.AST | None:
        """The first place where the list or dict of this name could be changed, by any name."""
        reached, pending = {name}, [name]
        while pending:
            more = self._aliases[pending.pop()] - reached
            reached |= more
            pending += more
        return _first([node for alias in reached for node in self._edits[alias]])

    def _declare(self, node: ast.AST) -> None:
        if isinstance(node, _Function):
            self._functions[node.name].append(node)
        elif isinstance(node, ast.ClassDef):
            self._functions[node.name] += [
                part
                for part in node.body
                if isinstance(part, _Function) and part.name == "__init__"
            ]
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                package = (getattr(node, "module", None) or alias.name).partition(".")[0]
                name = alias.asname or alias.name.partition(".")[0]
                (self._harmless if package in _ONLY_READ else self._imported).add(name)

    def _follow(self, node: ast.AST) -> None:
        """Notes which names come to share data."""
        match node:
            case ast.Assign(targets=targets, value=value):
                self._link(value, [name for target in targets for name in _bound(target)])
            case (
                ast.AnnAssign(target=target, value=ast.expr() as value)
                | ast.NamedExpr(target=target, value=value)
                | ast.For(target=target, iter=value)
                | ast.comprehension(target=target, iter=value)
            ):
                self._link(value, list(_bound(target)))
            case ast.FunctionDef(name=name, args=arguments):
                for part in ast.walk(node):
                    if isinstance(part, ast.Return | ast.Yield) and part.value:
                        self._link(part.value, [name])
                for parameter, default in zip(
                    arguments.args[::-1], arguments.defaults[::-1], strict=False
                ):
                    self._link(default, [parameter.arg])
            case ast.Call(func=called):
                self._pass(node, called)
                for passed in _arguments(node):  # as in map(function, rows)
                    if isinstance(passed, ast.Lambda | ast.Name):
                        self._pass(node, passed)
                if last_name(called) in _CHANGE_THEIR_OWNER:  # as rows.append(row) keeps the row
                    for argument in node.args:
                        for name in _shared(argument):
                            self._aliases[name] |= {f"{owner}[]" for owner in _shared(called)}

    def _pass(self, call: ast.Call, callee: ast.expr) -> None:
        """Any parameter of the callee may be given any argument of the call."""
        functions = self._functions.get(last_name(callee), [])
        for function in [callee] if isinstance(callee, ast.Lambda) else functions:
            names = [part.arg for part in ast.walk(function.args) if isinstance(part, ast.arg)]
            for argument in _arguments(call):
                self._link(argument, [name for name in names if name != "self"])

    def _link(self, value: ast.expr, names: list[str]) -> None:
        for shared in _shared(value):
            self._aliases[shared].update(names)
            self._aliases[f"{shared}[]"].update(names)

    def _record(self, node: ast.AST) -> None:
        edited: list[str] = []
        match node:
            case ast.Name(id=name, ctx=ast.Store()):
                self._rebindings[name].append(node)
            case ast.Subscript(ctx=ast.Store() | ast.Del(), value=owner):
                edited = _reached(owner)
            case ast.Attribute(ctx=ast.Store() | ast.Del(), value=owner, attr=name):
                if last_name(owner) != "self":
                    edited = _reached(owner)
                    self._rebindings[name].append(node)
            case ast.AugAssign(target=target):
                edited = [*_shared(target)]
            case ast.Call():
                edited = [*self._edited_by(node)]
        for name in edited:
            self._edits[name].append(node)

    def _edited_by(self, call: ast.Call) -> Iterator[str]:
        name, owners = last_name(call.func), [*_shared(call.func)]
        keywords = {word.arg: word.value for word in call.keywords}
        is_method = isinstance(call.func, ast.Attribute)
        if not is_method and name in _REACH_ANY_VARIABLE:
            yield "*"
        if isinstance(call.func, ast.Attribute) and (
            name in _CHANGE_THEIR_OWNER or "inplace" in keywords
        ):
            unbound = call.args and last_name(call.func.value) in ("list", "dict", "ndarray")
            yield from _reached(call.args[0] if unbound else call.func.value)
        if name in _HAVE_AN_OUTPUT and len(call.args) == 3:
            yield from _shared(call.args[2])
        if "out" in keywords:
            yield from _shared(keywords["out"])
        if name in _CHANGE_AN_ARGUMENT and call.args:
            yield from _shared(call.args[0])
        known = name in self._functions or name in self._harmless or name in _SHARE
        if not self._imported.isdisjoint(owners) or not (is_method or known):
            for argument in _arguments(call):
                yield from _shared(argument)


def _first(nodes: list[ast.AST]) -> ast.AST | None:
    return min(nodes, key=lambda node: getattr(node, "lineno", 0), default=None)


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(word.value for word in call.keywords)]


def _bound(target: ast.expr) -> Iterator[str]:
    if isinstance(target, ast.Tuple | ast.List):
        for part in target.elts:
            yield from _bound(part)
    elif isinstance(target, ast.Name | ast.Attribute):
        yield last_name(target)
    elif isinstance(target, ast.Starred):
        yield from _bound(target.value)
    else:  # a cell, which now holds the data
        yield from (f"{name}[]" for name in _shared(target))


def _reached(owner: ast.expr) -> list[str]:
    """What a change to `owner` changes. A change to `kept[0]` reaches what was put into `kept`."""
    names = list(_shared(owner))
    return names + [f"{name}[]" for name in names if isinstance(owner, ast.Subscript)]


def _shared(node: ast.expr | None) -> Iterator[str]:
    """The names whose data the expression's value may share."""
    parts: list[ast.expr] = []
    match node:
        case ast.Name(id=name):
            yield name
        case ast.Attribute(value=owner, attr=name) if name not in ("shape", "size"):
            yield name
            parts = [owner]
        case ast.Subscript(value=part) | ast.Starred(value=part):
            parts = [part]
        case ast.ListComp(elt=part) | ast.GeneratorExp(elt=part) | ast.DictComp(value=part):
            parts = [part]
        case ast.List(elts=parts) | ast.Tuple(elts=parts) | ast.Dict(values=parts):
            pass
        case ast.BoolOp(values=parts):
            pass
        case ast.IfExp(body=one, orelse=other):
            parts = [one, other]
        case ast.BinOp(op=ast.Add(), left=ast.Name() as one, right=ast.Name() as other):
            parts = [one, other]  # two lists joined
        case ast.Call(func=called, args=arguments) if last_name(called) in _SHARE:
            parts = [called, *arguments]
        case ast.Call(func=called):
            yield last_name(called)  # which stands for what that function returns
    for part in parts:
        yield from _shared(part)

"""Which ways through the roles' code no run took. A leak that waits for a rare case lies on one.

Each condition of each function that runs must come out both true and false, or stand in
`excused.txt`. That holds for checks too: whether a member refuses is a message like any other.
"""

import ast
import gc
import inspect
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple
from unittest.mock import patch

from ccbnet_secure._host import Host

# These also read a user's settings and files. Only what a host calls of them is watched.
_SETTINGS = "config", "defences", "names", "changes", "profiles"
_CACHED: Any = type(cache(len))


class Way(NamedTuple):
    """It goes by its source text, so that an excuse lapses when the condition changes."""

    function: str
    outcome: str
    source: str

    def __str__(self) -> str:
        return f"{self.function}: {self.outcome}: {self.source}"


def excused() -> set[str]:
    lines = Path(__file__).with_name("excused.txt").read_text("utf-8").splitlines()
    return {line for line in lines if line and not line.startswith("#")}


@contextmanager
def untaken(modules: Iterable[ModuleType], excused: Collection[str] = ()) -> Iterator[list[str]]:
    """The list is filled at the end. Code whose source cannot be read is not watched.

    It also has each `excused` way that is gone, since no run would miss a check that was deleted.
    """
    taken, ways, found = defaultdict[int, bool](bool), list[Way](), list[str]()
    called, settings = defaultdict[int, bool](bool), list[ModuleType]()
    marked: dict[tuple[str, CodeType], CodeType] = {}
    with ExitStack() as stack:
        for module in filter(_has_roles, modules):
            path = str(module.__file__)
            tree = ast.parse(Path(path).read_bytes())
            before = _codes(compile(tree, path, "exec"))
            tree = ast.fix_missing_locations(_Marker(Path(path).stem, ways).visit(tree))
            after = _codes(compile(tree, path, "exec"))
            marked |= {(path, code): after[name] for name, code in before.items()}
            settings += [module] * (_in_library(module) and Path(path).stem in _SETTINGS)
            marks = called if module in settings else taken
            stack.enter_context(patch.object(module, "_taken", marks, create=True))
            for cached in [each for each in vars(module).values() if type(each) is _CACHED]:
                cached.cache_clear()  # or the ways taken would depend on what ran before
        for each in [each for each in gc.get_objects() if type(each) is FunctionType]:
            if code := marked.get((each.__code__.co_filename, each.__code__)):
                stack.callback(setattr, each, "__code__", each.__code__)
                each.__code__ = code
        for name in "set_up", "ask", "receive":
            marking = _marking(getattr(Host, name), settings, taken, called)
            stack.enter_context(patch.object(Host, name, marking))
        yield found
    ran = {ways[at].function for at in taken}
    taken |= called
    left = [way for at, way in enumerate(ways) if way.function in ran and at not in taken]
    found += [way for way in dict.fromkeys(map(str, left)) if way not in excused]
    found += [
        f"{way} (is in excused.txt, but no longer in the code)"
        for way in sorted({*excused} - {*map(str, ways)})
    ]


def _marking(method: Any, modules: list[ModuleType], inside: Any, outside: Any) -> Any:
    def call(*arguments: Any) -> Any:
        for module in modules:
            vars(module)["_taken"] = inside
        try:
            return method(*arguments)
        finally:
            for module in modules:
                vars(module)["_taken"] = outside

    return call


def _in_library(module: ModuleType) -> bool:
    return module.__name__.startswith("ccbnet_secure.")


def _has_roles(module: ModuleType) -> bool:
    """The published profiles have no proof, and `reference` stands in for the kernel."""
    path = Path(getattr(module, "__file__", None) or "")
    apart = _in_library(module) and ("._paper." in module.__name__ or path.stem == "reference")
    return path.suffix == ".py" and path.is_file() and not apart


def _codes(code: CodeType) -> dict[object, CodeType]:
    found: dict[object, CodeType] = {(code.co_qualname, code.co_firstlineno): code}
    for each in filter(inspect.iscode, code.co_consts):
        found |= _codes(each)
    return found


class _Marker(ast.NodeTransformer):
    """A mark is a look-up in `_taken`, which is false, and leaves its number there."""

    def __init__(self, module: str, ways: list[Way]) -> None:
        self._path, self._ways = [module], ways
        self._meanings: dict[str, str] = {}  # of the local names that have been assigned

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            self._path.append(node.name)
            self._meanings = {}
            self.generic_visit(node)
            node.body.insert(0, ast.Expr(self._mark("never run", node.name)))
            self._path.pop()
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            self._meanings[node.targets[0].id] = ast.unparse(node.value)
            self.generic_visit(node)
        elif isinstance(node, ast.comprehension):
            tests, node.ifs = list(map(self._condition, node.ifs)), []
            self.generic_visit(node)
            node.ifs = tests
        elif isinstance(node, ast.BoolOp):
            node.values = [self.visit(node.values[0]), *map(self._reached, node.values[1:])]
        elif isinstance(node, ast.If | ast.IfExp | ast.While | ast.Assert):
            test, node.test = self._condition(node.test), ast.Constant(None)
            self.generic_visit(node)
            node.test = test
        elif _called(node) == "require" and node.args:
            node.args[0] = self._condition(node.args[0])
        elif _called(node).lstrip("_").startswith("check_"):
            # Its conditions are watched in its own body, but not for each of its callers.
            self._mark("checks", ast.unparse(node))
            self.generic_visit(node)
        elif _is_block(node):
            mark = self._mark("never reached", ast.unparse(node).splitlines()[0])
            self.generic_visit(node)
            node.body.insert(0, ast.Expr(mark))
        else:
            self.generic_visit(node)
        return node

    def _reached(self, node: ast.expr) -> ast.expr:
        mark = self._mark("never reached", ast.unparse(node))
        return ast.BoolOp(ast.Or(), [mark, self.visit(node)])

    def _condition(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.BoolOp):
            return ast.BoolOp(node.op, list(map(self._condition, node.values)))
        if isinstance(node, ast.Constant):
            return node
        source = ast.unparse(node)
        source = self._meanings.get(source, source)
        true, false = (self._mark(f"never {outcome}", source) for outcome in ("true", "false"))
        return ast.IfExp(self.visit(node), ast.UnaryOp(ast.Not(), true), false)

    def _mark(self, outcome: str, source: str) -> Any:
        self._ways.append(Way(".".join(self._path), outcome, source))
        number = ast.Constant(len(self._ways) - 1)
        return ast.Subscript(ast.Name("_taken", ast.Load()), number, ast.Load())


def _called(node: Any) -> str:
    function = node.func if isinstance(node, ast.Call) else None
    return str(getattr(function, "id", getattr(function, "attr", "")))


def _is_block(node: Any) -> bool:
    """A handler that only raises passes on a failure, and so makes none of its own."""
    if isinstance(node, ast.For):
        return isinstance(node.body[-1], ast.Raise)
    if isinstance(node, ast.ExceptHandler):
        return not isinstance(node.body[-1], ast.Raise)
    return isinstance(node, ast.match_case)

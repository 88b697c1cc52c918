"""Which ways through the roles' code no run took. A leak that waits for a rare case lies on one.

Each condition of each function that runs must come out both true and false. A check that only
raises an error is let off, since no more than the error's class can leave a member.
"""

import ast
import gc
import inspect
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple
from unittest.mock import patch

# How many ways each function may leave untaken.
_EXCUSED = {
    # For messages, stored state or settings that the prover does not make.
    "contributor._approval": 5, "contributor.AwaitingCall.on_call": 1, "machine.advance": 2,
    "host.Host.receive": 2, "host.Host._enter": 4, "mailbox.Run._due": 1, "agreement.upgraded": 3,
    "psi.Intersector.intersect": 1, "question.state_index": 1, "questions._compare": 2,
    "questions._handle": 2, "questions.as_seen_by": 1,
    # For the published profiles.
    "agreement.claims_of": 1, "member.AwaitingGrants.on_grants": 1, "mailbox.Run.post": 1,
    "leftovers.keyed_factors": 1, "leftovers.private_factors": 1, "factor.multiply": 1,
    "policy.account_of": 1, "prepared.Prepared.size": 3, "host.Host._work": 2,
    # For 1,024 sessions, a clock that moves, and larger plans.
    "host.Host.close": 1, "ledger.MemoryLedger._spent": 1, "planner.plan": 1,
    "elimination.min_weight_order": 1, "formats.table_ladder.bits_sent": 1, "tensors._one_gate": 1,
}  # fmt: skip
# They read settings or word warnings, serve other profiles, or stand in for the kernel.
_NO_ROLES = "config", "defences", "names", "changes", "profiles", "reference"
_CACHED: Any = type(cache(len))


class Way(NamedTuple):
    function: str
    line: int
    outcome: str


@contextmanager
def untaken(modules: Iterable[ModuleType]) -> Iterator[list[str]]:
    """The list is filled at the end. Code whose source cannot be read is not watched."""
    taken, ways, found = defaultdict[int, bool](bool), list[Way](), list[str]()
    marked: dict[tuple[str, CodeType], CodeType] = {}
    with ExitStack() as stack:
        for module in filter(_has_roles, modules):
            path = str(module.__file__)
            tree = ast.parse(Path(path).read_bytes())
            before = _codes(compile(tree, path, "exec"))
            tree = ast.fix_missing_locations(_Marker(Path(path).stem, ways).visit(tree))
            after = _codes(compile(tree, path, "exec"))
            marked |= {(path, code): after[name] for name, code in before.items()}
            stack.enter_context(patch.object(module, "_taken", taken, create=True))
            for cached in [each for each in vars(module).values() if type(each) is _CACHED]:
                cached.cache_clear()  # or the ways taken would depend on what ran before
        for each in [each for each in gc.get_objects() if type(each) is FunctionType]:
            if code := marked.get((each.__code__.co_filename, each.__code__)):
                stack.callback(setattr, each, "__code__", each.__code__)
                each.__code__ = code
        yield found
    ran = {ways[at].function for at in taken}
    left = [way for at, way in enumerate(ways) if way.function in ran and at not in taken]
    counts = Counter([way.function for way in left])
    found += [
        f"{way.function}, line {way.line}: {way.outcome}"
        for way in left
        if counts[way.function] > _EXCUSED.get(way.function, 0)
    ]


def _has_roles(module: ModuleType) -> bool:
    name, path = module.__name__, Path(getattr(module, "__file__", None) or "")
    apart = name.startswith("ccbnet_secure.") and ("._paper." in name or path.stem in _NO_ROLES)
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

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            self._path.append(node.name)
            self.generic_visit(node)
            node.body.insert(0, ast.Expr(self._mark(node)))
            self._path.pop()
        elif isinstance(node, ast.comprehension):
            tests, node.ifs = list(map(self._condition, node.ifs)), []
            self.generic_visit(node)
            node.ifs = tests
        elif isinstance(node, ast.BoolOp):
            self.generic_visit(node)
            node.values[1:] = [ast.BoolOp(ast.Or(), [self._mark(node), v]) for v in node.values[1:]]
        elif isinstance(node, ast.If) and _only_raises(node) and not node.orelse:
            node.orelse = [ast.Expr(self._mark(node, "a condition is never false"))]
        elif isinstance(node, ast.If | ast.IfExp | ast.While):
            test, node.test = self._condition(node.test), ast.Constant(None)
            self.generic_visit(node)
            node.test = test
        elif isinstance(node, ast.ExceptHandler | ast.match_case) and not _only_raises(node):
            self.generic_visit(node)
            node.body.insert(0, ast.Expr(self._mark(node.body[0])))
        else:
            self.generic_visit(node)
        return node

    def _condition(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.BoolOp):
            return ast.BoolOp(node.op, list(map(self._condition, node.values)))
        if isinstance(node, ast.Constant):
            return node
        true, false = (self._mark(node, f"a condition is never {w}") for w in ("true", "false"))
        return ast.IfExp(self.visit(node), ast.UnaryOp(ast.Not(), true), false)

    def _mark(self, node: ast.expr | ast.stmt, outcome: str = "a part is never reached") -> Any:
        self._ways.append(Way(".".join(self._path), node.lineno, outcome))
        number = ast.Constant(len(self._ways) - 1)
        return ast.Subscript(ast.Name("_taken", ast.Load()), number, ast.Load())


def _only_raises(node: Any) -> bool:
    return isinstance(node.body[-1], ast.Raise)

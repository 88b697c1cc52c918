"""Stand-ins for secret and random values, which note how they are made and any other use of them.

None is really bytes or an array, so compiled code cannot read one by accident: it raises. Each
carries its true value as a shadow, from which it takes its length and nothing else.
"""

import operator
import sys
import zlib
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import inf
from os.path import dirname, sep
from traceback import walk_tb
from types import FrameType
from typing import Any

import numpy as np
from msgspec import Struct

from audits.checker.terms import Term

RANDOM_BYTES = "the random bytes that hide the parties' factors"
_TOOLS = dirname(__file__), dirname(np.__file__), "<"


class Trace:
    """The terms of a federation's runs, in the checker's form. Equal computations share a term."""

    def __init__(self) -> None:
        self.terms: list[Term] = []
        self.oldest: list[float] = []  # the first draw in each term, or infinity if it has none
        self.member = ""  # whose code is running
        self.escapes: list[tuple[str, str]] = []  # what happened, and to which secrets if to any
        self.steps: list[int] = []  # shifts and look-ups of shares
        self.encoded: dict[int, bytes] = {}  # the values of terms without random bytes
        self._labels: dict[int, str] = {}
        self._known: dict[object, int] = {}

    def term(self, op: str, size: int, inputs: Iterable[int] = (), *parameters: Any) -> int:
        term, at = Term(op, size, tuple(inputs), parameters), len(self.terms)
        if op in ("random", "secret", "opaque") or self._known.setdefault(term, at) == at:
            self.terms.append(term)
            draws = [self.oldest[each] for each in term.inputs]
            self.oldest.append(at if op == "random" else min(draws, default=inf))
            if op in ("shift", "pick") and self.oldest[at] < inf:
                self.steps.append(at)
            return at
        return self._known[term]

    def make(self, op: str, value: bytes, inputs: Sequence[Any], *parameters: Any) -> Any:
        """The bytes that an operation gives: plain, if they are none or its inputs are plain."""
        if not value or (inputs and not any(isinstance(each, Symbol) for each in inputs)):
            return value
        return self.named(self.term(op, len(value), map(self.of, inputs), *parameters), value)

    def named(self, term: int, value: bytes) -> "Bytes":
        if self.oldest[term] == inf:
            self.encoded[term] = value
        return Bytes(self, value, term)

    def of(self, data: Any) -> int:
        if type(data) is Bytes:
            return data.term
        packed = b64encode(zlib.compress(data, 1)).decode()
        term = self.term("constant", len(data), (), packed)
        self.encoded[term] = data
        return term

    def secret(self, label: str, value: Any, states: int = 0) -> Any:
        term = self.term("secret", len(value) if isinstance(value, bytes) else 0)
        self._labels[term] = label
        if isinstance(value, bytes):
            return Bytes(self, value, term)
        return Hidden(self, value, frozenset([term]), states)

    def ancestors(self, *terms: int) -> set[int]:
        found, stack = set(terms), list(terms)
        while stack:
            new = set(self.terms[stack.pop()].inputs) - found
            found |= new
            stack += new
        return found

    def secrets_in(self, *terms: int) -> set[str]:
        return {self._labels[term] for term in self.ancestors(*terms) & self._labels.keys()}

    def described(self, *terms: int, viewer: str = "") -> str:
        """The secrets in these terms, in words, apart from the viewer's own."""
        others = [each for each in self.secrets_in(*terms) if not each.startswith(f"{viewer}'s ")]
        *labels, last = sorted(others) or [RANDOM_BYTES]
        if len(labels) > 2:
            labels, last = labels[:2], f"{len(labels) - 1} more secrets"
        return " and ".join(filter(None, [", ".join(labels), last]))

    def join(self, parts: Sequence[Any]) -> Any:
        parts = [part for part in parts if len(part)]
        if len(parts) == 1 and isinstance(parts[0], Symbol):
            return parts[0]
        value = bytes().join(map(shadow, parts))  # noqa: UP018 (the literal's join is this one)
        if parts and type(parts[-1]) is Packed and not any(map(is_symbol, parts[:-1])):
            return Packed(self, value, parts[-1].message, parts[-1].body)
        if any(is_symbol(part) and type(part) is not Bytes for part in parts):
            self.escape("a packed message is taken for bytes")
            return value
        return self.make("join", value, parts, *[(0, len(part)) for part in parts])

    def escape(self, what: str, secret: str = "") -> None:
        frame: FrameType | None = sys._getframe(1)
        while frame and frame.f_back and frame.f_code.co_filename.startswith(_TOOLS):
            frame = frame.f_back
        assert frame is not None
        self._note(what, frame, frame.f_lineno, secret)

    def failure(self, error: Exception) -> None:
        """The error's text is left out, as it may hold a secret."""
        places = list(walk_tb(error.__traceback__))
        own = [place for place in places if not place[0].f_code.co_filename.startswith(_TOOLS)]
        self._note(f"the code raises {type(error).__name__} on symbols", *(own or places)[-1])

    def _note(self, what: str, frame: FrameType, line: int, secret: str = "") -> None:
        place = f"{frame.f_code.co_name} ({frame.f_code.co_filename.split(sep)[-1]}:{line})"
        self.escapes.append((f"{what}, in {place}", secret))


class Symbol:
    """Whatever a subclass does not define is an escape. The run then goes on with the shadow."""

    def __init__(self, trace: Trace, value: Any) -> None:
        self._trace, self._shadow = trace, value

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._shadow)  # so that `isinstance` takes the branch that it would in earnest

    def __len__(self) -> int:
        return len(self._shadow)

    def __deepcopy__(self, memo: object) -> "Symbol":
        return self

    def _escape(self, how: str, *others: Any) -> None:
        self._trace.escape(f"a secret or random value {how}", secrets_behind((self, others)))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        found = getattr(self._shadow, name)
        self._escape(f"is read with .{name}")
        return found


def _escaping(function: Callable[..., Any], how: str) -> Callable[..., Any]:
    def method(self: Symbol, *arguments: Any, **options: Any) -> Any:
        self._escape(how)
        return function(self._shadow, *shadow(arguments), **options)

    return method


_ORDERS = "eq", "ne", "lt", "le", "gt", "ge"
for _name, _function, _how in [
    ("bool", bool, "decides a branch or an order"),
    ("index", operator.index, "is used as an index or a length"),
    ("hash", hash, "is used as a key"),
    ("contains", operator.contains, "is searched"),
    ("array", np.asarray, "is converted to an array"),
    *[(f.__name__, f, "goes into text") for f in (repr, str, format)],
    *[(f.__name__, f, "is converted") for f in (int, float, bytes, round, iter)],
    *[(name, getattr(operator, name), "is compared") for name in _ORDERS],
]:
    setattr(Symbol, f"__{_name}__", _escaping(_function, _how))  # type: ignore[arg-type]


class Bytes(Symbol):
    """Never empty."""

    def __init__(self, trace: Trace, value: bytes, term: int) -> None:
        super().__init__(trace, value)
        self.term = term

    def __bool__(self) -> bool:
        return True

    def __add__(self, other: Any) -> Any:
        return self._trace.join([self, other])

    def __radd__(self, other: Any) -> Any:
        return self._trace.join([other, self])

    def __mul__(self, times: int) -> Any:
        return self._trace.join([self] * times)

    def __getitem__(self, part: Any) -> Any:
        if not isinstance(part, slice):
            return Hidden(self._trace, self._shadow[part], frozenset([self.term]))
        start, stop, step = part.indices(len(self))
        if step != 1:
            return self._trace.make("opaque", self._shadow[part], [self])
        if stop - start == len(self):
            return self
        return self._trace.make("join", self._shadow[part], [self], (start, stop))


class Packed(Symbol):
    """Plain bytes, then the `body` bytes of a message that holds symbols."""

    def __init__(self, trace: Trace, value: bytes, message: Any, body: int) -> None:
        super().__init__(trace, value)
        self.message, self.body = message, body

    def __getitem__(self, part: Any) -> Any:
        places, plain = range(len(self))[part], len(self) - self.body
        if places == range(plain, len(self)):
            return Packed(self._trace, self._shadow[part], self.message, self.body)
        if max([places] if isinstance(places, int) else places, default=0) >= plain:
            self._trace.escape("the bytes of a message with secrets in it are read")
        return self._shadow[part]


class Hidden(Symbol):
    """A number or an array that is some function of the terms that it `uses`.

    Only a state has `states`: it is known to lie in that range, and so can be an index.
    """

    def __init__(self, trace: Trace, value: Any, uses: frozenset[int], states: int = 0) -> None:
        super().__init__(trace, value)
        self.uses, self.states = uses, states

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "size", "ndim", "dtype", "itemsize"):
            return getattr(self._shadow, name)
        if name in _METHODS:
            return lambda *given, **options: obliviously(
                lambda value: getattr(value, name)(*given, **options), self
            )
        return super().__getattr__(name)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", ())
        if method not in ("__call__", "reduce") or any(map(is_symbol, options.values())) or out:
            self._escape(f"goes through {ufunc.__name__} in place")
        return obliviously(lambda *values: getattr(ufunc, method)(*values, **options), *inputs)

    def __getitem__(self, index: Any) -> Any:
        indices = index if isinstance(index, tuple) else (index,)
        if all(i.states if is_symbol(i) else not symbols_in(i) for i in indices):
            self._shadow[tuple([i.states - 1 if is_symbol(i) else i for i in indices])]
        else:
            self._escape("selects entries", index)
        return obliviously(operator.getitem, self, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.uses or symbols_in((index, value)):  # or else it is plain zeros, being filled in
            self._escape("is changed in place", index, value)
        self._shadow[shadow(index)] = shadow(value)

    def __iter__(self) -> Iterator[Any]:
        return (self[at] for at in range(len(self)))

    def tobytes(self) -> Any:
        return self.as_bytes(self._shadow.tobytes())

    def as_bytes(self, value: bytes) -> Any:
        trace = self._trace
        return value and trace.named(trace.term("opaque", len(value), sorted(self.uses)), value)


# The shape of what each of these gives follows from shapes alone.
_METHODS = {"all", "any", "max", "min", "sum"}
_METHODS |= {"astype", "copy", "ravel", "reshape", "transpose", "view"}


def _operator(name: str, reflected: bool) -> Callable[..., Any]:
    function = getattr(operator, f"__{name}__")

    def method(self: Hidden, *other: Any) -> Any:
        if name in _ORDERS and self.states and type(other[0]) is int:
            outcomes = {function(state, other[0]) for state in range(self.states)}
            if len(outcomes) == 1:  # as for a check that the state exists
                return outcomes.pop()
        operands = (*other, self) if reflected else (self, *other)
        if (
            name in _PARTIAL
            and is_symbol(operands[-1])
            and type(shadow(operands[-1])) in (int, float)
        ):
            self._escape("decides whether arithmetic fails", other)
        return obliviously(function, *operands)

    return method


_PARTIAL = "truediv", "floordiv", "mod", "pow", "lshift", "rshift"
_ARITHMETIC = "add", "sub", "mul", "and", "or", "xor", *_PARTIAL
for _name in *_ARITHMETIC, *_ORDERS, "neg", "abs", "invert":
    setattr(Hidden, f"__{_name}__", _operator(_name, False))
for _name in _ARITHMETIC:
    setattr(Hidden, f"__r{_name}__", _operator(_name, True))


def obliviously(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function whose result's shape does not depend on its arguments' values."""
    if not (found := symbols_in(arguments)):
        return function(*arguments)
    trace, raising = found[0]._trace, "raise" in np.geterr().values()
    with np.errstate(all="ignore"):
        result = function(*shadow(arguments))
    numeric = isinstance(result, np.ndarray | np.generic) and result.dtype.kind in "biufO"
    if raising or not (numeric or isinstance(result, int | float)):
        found[0]._escape("decides a length or an error", found)
        return result
    uses = [each.uses if type(each) is Hidden else [each.term] for each in found]
    return Hidden(trace, result, frozenset().union(*uses))


def is_symbol(value: object) -> bool:
    return issubclass(type(value), Symbol)


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested containers and messages, with each symbol changed."""
    if is_symbol(value):
        return change(value)
    if type(value) in (tuple, list):
        return type(value)([mapped(each, change) for each in value])
    if isinstance(value, Mapping):
        return {key: mapped(each, change) for key, each in value.items()}
    if isinstance(value, Struct):
        fields = {name: getattr(value, name) for name in value.__struct_fields__}
        return type(value)(**mapped(fields, change))
    return value


def symbols_in(value: Any) -> list[Any]:
    found: list[Any] = []
    mapped(value, lambda symbol: found.append(symbol) or shadow(symbol))  # type: ignore[func-returns-value]
    return found


def secrets_behind(value: Any) -> str:
    """In words, the secrets on which the symbols in a value depend. Empty if it has no symbol."""
    symbols, terms = symbols_in(value), list[int]()
    for symbol in symbols:  # grows
        if type(symbol) is Packed:
            symbols += symbols_in(symbol.message)
        else:
            terms += symbol.uses if type(symbol) is Hidden else [symbol.term]
    return str(symbols[0]._trace.described(*terms)) if terms else ""


def shadow(value: Any) -> Any:
    return mapped(value, operator.attrgetter("_shadow"))

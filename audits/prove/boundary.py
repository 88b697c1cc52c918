"""All that the prover puts in place of the real thing: the places where values leave Python.

They are the system's generator, hashes, the cipher, the four arithmetic functions, NumPy and the
codec. Each stand-in runs the real one on the shadows. Everything above them runs unchanged.
"""

import gc
import hashlib
import os
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from operator import index
from types import (
    BuiltinMethodType,
    CodeType,
    FrameType,
    FunctionType,
    GeneratorType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any
from unittest.mock import patch

import msgspec
import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from audits.prove.outcomes import low_bits
from audits.prove.symbols import (
    Bytes,
    Hidden,
    Packed,
    Trace,
    is_symbol,
    mapped,
    obliviously,
    shadow,
    symbols_in,
)
from ccbnet_secure._core.crypto import reference, ring
from ccbnet_secure._core.protocol import wire

# NumPy's functions whose shapes follow from shapes, with how many arguments may be hidden.
_OBLIVIOUS = {"array": 1, "asarray": 1, "ascontiguousarray": 1, "clip": 3, "concatenate": 1}
_OBLIVIOUS |= {"einsum": 3, "frombuffer": 1, "moveaxis": 1, "polyval": 2, "stack": 1, "where": 3}
_OBLIVIOUS |= {"max": 1, "min": 1, "sum": 1, "ones_like": 1, "zeros_like": 1}
_OBLIVIOUS |= {"packbits": 1, "pad": 1, "unpackbits": 1}
_AMBIENT = {"time", "_random", "posix", "_io", "io", "_socket", "datetime", "_datetime"}
_AMBIENT |= {"functools"}  # how full a cache is
_ALL_BYTES = np.arange(256, dtype=np.uint8)


def modules_of(classes: Iterable[type]) -> list[ModuleType]:
    """The roles' modules: the library's, and those that define these classes."""
    roots = "ccbnet_secure._core.", "ccbnet_secure._paper."
    names = {name for name in sys.modules if name.startswith(roots)}
    names |= {base.__module__ for each in classes for base in each.__mro__[:-1]}
    return [sys.modules[name] for name in sorted(names) if name in sys.modules]


@contextmanager
def replaced(modules: Sequence[ModuleType], old: object, new: object) -> Iterator[None]:
    """Under whatever name each of the modules has it."""
    places = [(vars(m), name) for m in modules for name, value in vars(m).items() if value is old]
    try:
        for namespace, name in places:
            namespace[name] = new
        yield
    finally:
        for namespace, name in places:
            namespace[name] = old


def generator(
    modules: Sequence[ModuleType], draw: Callable[[int], Any]
) -> AbstractContextManager[None]:
    return replaced(modules, os, _Like(os, urandom=draw))


class _Like:
    """A module or an object, but for some of its attributes."""

    def __init__(self, real: object, **changed: Any) -> None:
        vars(self).update(changed, _real=real)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


@contextmanager
def symbolic(
    trace: Trace, modules: Sequence[ModuleType], reveal: Callable[[Bytes], None]
) -> Iterator[None]:
    """`reveal` is given each vector that is read as integers."""

    def decode(data: Any, width: int) -> Any:
        if is_symbol(data):
            reveal(data)
        return reference.decode(shadow(data), width)

    def encode(values: Any, width: int) -> Any:
        data = reference.encode(shadow(values), width)
        return values.as_bytes(data) if is_symbol(values) else data

    decoder = wire._decoder
    swaps: list[tuple[object, object]] = [
        (np, numpy_on_symbols(trace)),
        (hashlib, _Like(hashlib, **{name: partial(_Hash, trace, name) for name in _Hash.NAMES})),
        (algorithms, SimpleNamespace(AES=_Key, AES256=_Key)),
        (Cipher, partial(_Counter, trace)),
        (ring._arithmetic, _arithmetic(trace, encode=encode, decode=decode)),
        (reference, _Like(reference, encode=encode, decode=decode)),
        (decoder, lambda kind: SimpleNamespace(decode=partial(_decode, decoder(kind)))),
    ]
    for value in {id(v): v for module in modules for v in vars(module).values()}.values():
        if type(value) is BuiltinMethodType and type(value.__self__) is msgspec.msgpack.Encoder:
            swaps.append((value, partial(_encode, trace, value)))
    above = [module for module in modules if module is not reference]
    with ExitStack() as stack:
        for old, new in swaps:
            stack.enter_context(replaced(above, old, new))
        view = lambda data: data if is_symbol(data) else memoryview(data)  # noqa: E731
        stack.enter_context(patch.object(wire, "memoryview", view, create=True))
        stack.enter_context(patch.object(ring.Vector, "tabulate", _tabulate(trace)))
        stack.enter_context(patch.object(ring.Vector, "look_up", _look_up(trace)))
        stack.enter_context(patch.object(ring.Vector, "packed", _packed(trace)))
        stack.enter_context(_joining(trace, above))
        yield


@contextmanager
def no_other_input(trace: Trace, modules: Sequence[ModuleType]) -> Iterator[None]:
    """Note each use of a clock, a file, an address or another generator, and each failed call."""
    files = {getattr(module, "__file__", None) for module in modules}

    def watch(frame: FrameType, event: str, called: Any) -> None:
        if event == "c_call":
            home = called.__module__ or type(called.__self__).__module__
            if home in _AMBIENT or isinstance(called.__self__, random.Random):
                trace.escape(f"{called.__name__}() is an input that the prover cannot follow")
            elif (called is id or called is hash) and frame.f_code.co_filename in files:
                trace.escape(f"{called.__name__}() differs from run to run")
        elif event == "c_exception" and frame.f_code.co_filename in files:
            if type(called.__self__) is GeneratorType:  # that is how a generator returns
                return
            trace.escape(f"{called.__name__}() fails, as it would on a symbol")

    before, collecting = sys.getprofile(), gc.isenabled()
    gc.disable()  # or a finaliser of some other code could close a file meanwhile
    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(before if callable(before) else None)
        if collecting:
            gc.enable()


def numpy_on_symbols(trace: Trace) -> _Like:
    def oblivious(name: str, *arguments: Any, **options: Any) -> Any:
        count = _OBLIVIOUS[name] if name != "where" or len(arguments) == 3 else 0
        function = getattr(np, name)
        return obliviously(
            lambda *x: function(*x, *arguments[count:], **options), *arguments[:count]
        )

    def zeros(*arguments: Any, **options: Any) -> Any:
        return Hidden(trace, np.zeros(*arguments, **options), frozenset())  # to add secrets to

    functions = {name: partial(oblivious, name) for name in _OBLIVIOUS}
    return _Like(np, **functions, zeros=zeros, random=None)


def _arithmetic(trace: Trace, **more: Any) -> _Like:
    real = ring._arithmetic

    def binary(op: str, left: Any, right: Any, width: int) -> Any:
        value = getattr(real, op)(shadow(left), shadow(right), width)
        return trace.make(op, value, [left, right], index(width))

    def shift(data: Any, *given: int) -> Any:
        width, dropped, new = map(index, given)
        value = real.shift(shadow(data), width, dropped, new)
        return trace.make("shift", value, [data], new, width, dropped)

    def contract(left: Any, right: Any, width: int, terms: bytes) -> Any:
        value = real.contract(shadow(left), shadow(right), width, terms)
        return trace.make("contract", value, [left, right, terms], index(width))

    sums = {op: partial(binary, op) for op in ("add", "subtract")}
    return _Like(real, **sums, shift=shift, contract=contract, **more)


def _tabulate(trace: Trace) -> Callable[..., ring.Vector]:
    """The real method runs, on symbols. Its result is named for what it is seen to be."""
    real = ring.Vector.tabulate

    def tabulate(self: ring.Vector, function: Any, to: ring.Ring) -> ring.Vector:
        made, table = real(self, function, to), function(_ALL_BYTES).astype(np.int64)
        due = table[np.frombuffer(shadow(self.data), np.uint8)[:, None] + _ALL_BYTES]
        value = due.astype(f"<i{to.width}").tobytes()
        named = trace.make("table", value, [self.data], to.width, tuple(table.tolist()))
        return ring.Vector(to, named) if _same(trace, made.data, named) else made

    return tabulate


def _look_up(trace: Trace) -> Callable[..., ring.Vector]:
    real = ring.Vector.look_up

    def look_up(self: ring.Vector, tables: ring.Vector) -> ring.Vector:
        made, width = real(self, tables), tables.ring.width
        entries = np.frombuffer(shadow(tables.data), f"<u{width}").reshape(-1, 256)
        value = entries[np.arange(len(entries)), list(shadow(self.data))].tobytes()
        named = trace.make("pick", value, [self.data, tables.data], width)
        return ring.Vector(tables.ring, named) if _same(trace, made.data, named) else made

    return look_up


def _packed(trace: Trace) -> Callable[..., Any]:
    real = ring.Vector.packed

    def packed(self: ring.Vector, bits: int) -> Any:
        made, words = real(self, bits), np.frombuffer(shadow(self.data), "<u8").tolist()
        named = trace.make("pack", low_bits(words, bits), [self.data], index(bits))
        return named if _same(trace, made, named) else made

    return packed


def _same(trace: Trace, made: Any, named: Any) -> bool:
    inputs = [set(trace.terms[trace.of(each)].inputs) for each in (made, named)]
    return bool(shadow(made) == shadow(named)) and inputs[0] <= inputs[1]


class _Hash:
    NAMES = "shake_128", "shake_256", "sha256", "sha512", "sha3_256", "blake2b"

    def __init__(self, trace: Trace, name: str, data: Any = b"") -> None:
        self._trace, self._name, self._parts = trace, name, [data]

    def update(self, data: Any) -> None:
        self._parts.append(data)

    def digest(self, *size: int) -> Any:
        data = self._trace.join(self._parts)
        value = getattr(hashlib, self._name)(shadow(data)).digest(*size)
        return self._trace.make("derived", value, [data], self._name, 0)


class _Key:
    def __init__(self, key: Any) -> None:
        self.key = key


class _Counter:
    """AES in counter mode, which is one stream for each key. The nonce says where to start."""

    def __init__(self, trace: Trace, algorithm: _Key, mode: Any) -> None:
        if not isinstance(mode, modes.CTR):
            raise TypeError("the prover knows AES only in counter mode")
        self._trace, self._key, self._at = trace, algorithm.key, 16 * int.from_bytes(mode.nonce)
        self._real = Cipher(algorithms.AES(shadow(self._key)), mode).encryptor()

    def encryptor(self) -> "_Counter":
        return self

    def update(self, data: Any) -> Any:
        value, start = self._real.update(shadow(data)), self._at
        self._at += len(value)
        if is_symbol(data) or data.count(0) < len(data) or self._at > 2**132:
            return self._trace.make("opaque", value, [self._key, data])
        return self._trace.make("derived", value, [self._key], "AES-CTR", start)


def _encode(trace: Trace, real: Callable[[Any], bytes], message: Any) -> Any:
    data = real(shadow(message))
    return Packed(trace, data, message, len(data)) if symbols_in(message) else data


def _decode(real: Any, data: Any) -> Any:
    """The real decoder checks the shadows. The symbols come through as they were packed."""
    decoded = real.decode(shadow(data))
    return mapped(data.message, lambda symbol: symbol) if type(data) is Packed else decoded


@contextmanager
def _joining(trace: Trace, modules: Sequence[ModuleType]) -> Iterator[None]:
    """`b"".join` takes only real bytes, so that constant is swapped wherever a function has it."""

    class Empty(bytes):
        def join(self, parts: Iterable[Any]) -> Any:
            return trace.join(list(parts))

    def swapped(code: CodeType) -> CodeType:
        return code.replace(co_consts=tuple([Empty() if c == b"" else c for c in code.co_consts]))

    members = [v for module in modules for v in vars(module).values()]
    members += [v for each in members if isinstance(each, type) for v in vars(each).values()]
    members += [
        getattr(v, "__func__", v) for v in members if isinstance(v, classmethod | staticmethod)
    ]
    cells = [cell for v in members if type(v) is FunctionType for cell in v.__closure__ or ()]
    members += [cell.cell_contents for cell in cells if gc.get_referents(cell)]  # under a decorator
    homes = {module.__name__ for module in modules}
    codes = {
        v: v.__code__
        for v in members
        if type(v) is FunctionType and v.__module__ in homes and "join" in v.__code__.co_names
    }
    try:
        for function, code in codes.items():
            function.__code__ = swapped(code)
        yield
    finally:
        for function, code in codes.items():
            function.__code__ = code

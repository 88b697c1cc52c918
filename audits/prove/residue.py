"""What a query leaves behind. Whatever a host remembers could steer a later query's messages.

No number of queries could try every history, so a host must keep nothing but its ledger and the
names of closed sessions. Nor may the roles keep anything in their modules or classes.
"""

import gc
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from attrs import fields

from audits.prove.symbols import is_symbol
from ccbnet_secure._host import Host

# Observations are the driver's, and may build an index. `rows.py` watches every use of them.
MAY_CHANGE = "ledger", "_closed", "observations"
_CACHED = "'s cache #"
_CODE = type | ModuleType | FunctionType | MethodType | BuiltinFunctionType
_PLAIN = {str, bytes, int, float, bool, type(None)}

Snapshot = dict[str, list[object]]


def of_host(host: Host, but: Iterable[str] = ()) -> Snapshot:
    names = [field.name for field in fields(type(host))] + [*getattr(host, "__dict__", ())]
    return {name: _flat(getattr(host, name)) for name in names if name not in but}


def of_modules(modules: Iterable[ModuleType]) -> Snapshot:
    return {
        f"{module.__name__.rpartition('.')[2]}.{name}": _flat(value)
        for module in modules
        for name, value in _places(module)
    }


def changed(before: Snapshot, after: Snapshot) -> list[str]:
    """A cache may gain and lose results, but may not change one."""
    names = [n for n in before | after if _CACHED not in n or (n in before and n in after)]
    return [name.partition(" #")[0] for name in names if before.get(name) != after.get(name)]


def _places(module: ModuleType) -> Iterator[tuple[str, object]]:
    """Its globals, its classes' attributes, and its functions' defaults, attributes and cells."""
    places = list(vars(module).items())
    for name, value in places:  # grows
        own = isinstance(value, type | FunctionType) and value.__module__ == module.__name__
        if name.endswith("__") or name == "_taken":  # Python's own, and those of `reach`
            continue
        if own and isinstance(value, type):
            places += [(f"{name}.{key}", each) for key, each in vars(value).items()]
        elif own:
            cells = [cell for cell in value.__closure__ or () if "empty" not in repr(cell)]
            contents = [cell.cell_contents for cell in cells]
            yield name, (value.__defaults__, value.__kwdefaults__, vars(value), contents)
        elif hasattr(type(value), "cache_clear"):
            for part in gc.get_referents(value):
                results = part.items() if type(part) is dict else [(id(part), part)]
                yield from [(f"{name}{_CACHED}{key!r}", each) for key, each in results]
        elif not isinstance(value, _CODE):
            yield name, value


def _flat(root: object) -> list[object]:
    """All that can be reached from a value, in a form that `==` compares."""
    found: list[object] = []
    seen, stack = dict[int, object](), [root]
    while stack:
        value: Any = stack.pop()
        if type(value) in _PLAIN:
            found.append(value)
        elif is_symbol(value) or isinstance(value, _CODE):
            found.append(id(value))
        elif isinstance(value, np.ndarray):
            found.append(hash(value.tobytes()))
        elif id(value) not in seen:
            seen[id(value)] = value
            parts = _parts(value)
            found.append(repr(value) if parts is None else len(parts))
            stack += parts or ()
    return found


def _parts(value: Any) -> list[object] | None:
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple | deque):
        return list(value)
    ours = type(value).__module__.startswith("ccbnet_secure.") or isinstance(value, Mapping)
    if not ours and " object at 0x" not in repr(value):
        return None  # a stranger's object, such as a counter, which can describe itself
    slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
    names = [name for name in (*slots, *getattr(value, "__dict__", ())) if name[:2] != "__"]
    return [getattr(value, name, None) for name in names]

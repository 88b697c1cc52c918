"""Under a new digest, a changed field is still refused, unless that kind of field is harmless."""

import json
import zlib
from collections import defaultdict
from fnmatch import fnmatchcase

from audits import checker
from audits.checker import check
from audits.checker.limits import TooLarge
from audits.checker.terms import Rejected
from audits.common.models import model
from audits.prove.proof import prove
from audits.prove.worlds import Query, World
from ccbnet_secure._simulation.blueprint import Blueprint

# A term is "terms OPERATION FIELD", where 0 is the operation, 1 its size, 2 inputs, 3 parameters.
HARMLESS = (
    # No rule reads these: a label, and the ring of a table's ladder, which is that of the slices.
    "name",
    "queries ladders ring",
    # Any value that passes is proved wide enough, or is a premise of what is proved.
    "queries comparisons",
    "queries extents",
    # These describe another run, for which every rule is checked in turn.
    "views *",
    "terms * 2",
    "terms derived 3",
    "terms secret 1",
    "terms opaque 1",
    "terms random 1",
    "terms derived 1",
)
UNREADABLE = ValueError, LookupError, TypeError, ArithmeticError, RecursionError, zlib.error


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))
    if not isinstance(value, dict) and value != []:
        yield path


def changes(value):
    if isinstance(value, bool) or value is None:
        return [not value]
    if isinstance(value, int):
        return [value + 1, value - 1]
    return ["other" if isinstance(value, str) else value[:-1]]


def accepted(each_kind):
    """The kinds of field in which a change passes, of so many fields of each kind."""
    steps = Blueprint({"fab": model("X A|X"), "vendor": model("X")}), Query("fab", ["A"])
    written = json.dumps(prove([World("small", steps)], {}, {}).certificate)
    certificate, kinds = json.loads(written), defaultdict(list)
    (world,) = certificate["federations"]
    for path in places(world):
        words = [key for key in path if isinstance(key, str)]
        if path[0] == "terms" and len(path) > 2:
            words += [world["terms"][path[1]][0], str(path[2])]
        kinds[" ".join(words)].append(path)
    for kind, paths in kinds.items():
        for *path, last in paths[:: -(-len(paths) // each_kind)]:
            holder = world
            for key in path:
                holder = holder[key]
            original = holder[last]
            for holder[last] in changes(original):
                try:
                    check(certificate)
                except (Rejected, TooLarge, *UNREADABLE):
                    continue
                yield kind
            holder[last] = original


def test_only_harmless_fields_can_change(monkeypatch):
    monkeypatch.setattr(checker, "check_binding", lambda *_: None)  # as a forger would mend it
    passing = set(accepted(2))
    assert {kind for kind in passing if not any(fnmatchcase(kind, h) for h in HARMLESS)} == set()
    assert "name" in passing  # the control

"""When two spellings are the same name, and what to suggest for one that is unknown."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure.errors import ModelError, UnknownNameError

_LONGEST_QUOTED = 200
_NUMERAL = re.compile(r"[\W\d_]+")


def fold(name: str, exact: bool = False) -> str:
    """The form that parties compare: blind to case, surrounding spaces and Unicode form."""
    if exact:
        return name
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()).strip()


def by_folded(names: Iterable[str], exact: bool, what: str) -> dict[str, str]:
    """Each name under its folded form. `what` describes the names in the error for a collision."""
    spellings: dict[str, str] = {}
    for name in names:
        other = spellings.setdefault(fold(name, exact), name)
        if other != name:
            raise ModelError(
                f"{what} {other!r} and {name!r} differ only in case, spaces or Unicode form, so "
                "they would match as one. Rename one, or match names exactly: --exact-names, "
                "or exact_names in Python and federation.toml"
            )
    return spellings


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists a few."""
    spellings = {fold(other): other for other in known if not gate_of(other)}
    name = name[:_LONGEST_QUOTED]
    # Among numbers, the nearest spelling can be the farthest value, as 1 is for -1.
    if not _NUMERAL.fullmatch(name) and (
        nearest := difflib.get_close_matches(fold(name), spellings, n=1)
    ):
        return f"Did you mean {spellings[nearest[0]]!r}?"
    listed = ", ".join(map(repr, list(spellings.values())[:8]))
    return f"Known: {listed or 'none'}{', ...' if len(spellings) > 8 else '.'}"


def unknown(what: str, name: str, known: Iterable[str], advice: str = "") -> UnknownNameError:
    shown = repr(name[:_LONGEST_QUOTED]) + "..." * (len(name) > _LONGEST_QUOTED)
    return UnknownNameError(f"unknown {what} {shown}. {suggestion(name, known)} {advice}".strip())

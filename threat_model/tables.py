"""Writes the tables of the docs from the data: python -m threat_model.tables PAGE...

A page marks each table with `<!-- table: NAME -->` and `<!-- end -->`.
"""

import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from ccbnet_secure._core.protocol.config import PROFILES
from threat_model.declared import LEAKS, PAPER, PAPER_J, Leak
from threat_model.defences import DEFENCES, NOTHING_REFUSED
from threat_model.matrix import MATRIX, NONE, Cell, columns
from threat_model.scope import ADVERSARY, ASSETS, OUT_OF_SCOPE, PROMISES

_MARKED = re.compile(r"(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TITLES = {"member": "Every member", "requester": "The asker"}


def refreshed(page: str) -> str:
    tables = _tables()
    return _MARKED.sub(lambda m: f"{m[1]}\n{tables[m[2]]}\n\n{m[3]}", page)


def _tables() -> dict[str, str]:
    defences = [(f"`{name}`", defence) for name, defence in DEFENCES.items()]
    everywhere = [leak for leak in LEAKS if set(leak.profiles) == set(PROFILES)]
    rest = [leak for leak in LEAKS if leak not in everywhere]
    return {
        "promises": _table(
            ("Promise", "Against whom", "Assuming what", "Checked by"),
            [
                (
                    f"**{number}. {p.name.capitalize()}.** {p.says}",
                    p.against,
                    p.assumes,
                    p.checked_by,
                )
                for number, p in enumerate(PROMISES, 1)
            ],
        ),
        **{f"limits-{promise.name}": _bullets(promise.limits) for promise in PROMISES},
        "adversary": _bullets(ADVERSARY),
        "assets": _list(ASSETS.items()),
        "out-of-scope": _list(OUT_OF_SCOPE.items()),
        "leaks-everywhere": _leaks(everywhere),
        "leaks-sealed": _leaks(
            [leak for leak in rest if "sealed" in leak.profiles and not leak.case]
        ),
        "leaks-batch": _leaks([leak for leak in rest if leak.case == "batch"]),
        "leaks-no-dealer": _leaks([leak for leak in rest if leak.case == "no dealer"]),
        "leaks-published": _leaks([leak for leak in rest if "sealed" not in leak.profiles]),
        "guarantees": _table(
            ("Defence", "Guarantee", "Limit"),
            [(name + _only_in(d.profiles), d.guarantee, d.limit) for name, d in defences],
        ),
        "refusals": _bullets(
            f"{name}: {d.refusal}" for name, d in defences if d.refusal != NOTHING_REFUSED
        ),
        "matrix": _matrix(),
    }


def _leaks(leaks: Iterable[Leak]) -> str:
    by_role: dict[str, list[str]] = {}
    for leak in leaks:
        role = [_TITLES.get(leak.role, f"The {leak.role}")]
        role += [f"in `{leak.profiles[0]}`"] if leak.profiles in (PAPER, PAPER_J) else []
        role += [f"with `{leak.only_with}`"] if leak.only_with else []
        role += [f"without `{leak.removed_by}`"] if leak.removed_by else []
        attacks = [f"[{attack}](findings/{attack}.md)" for attack in leak.attacks]
        sources = "; ".join(filter(None, [_code(leak.messages), ", ".join(attacks)]))
        by_role.setdefault(" ".join(role), []).append(leak.what + f" ({sources})" * bool(sources))
    return "\n\n".join(f"**{role}**\n\n{_bullets(texts)}" for role, texts in by_role.items())


def _bullets(texts: Iterable[str]) -> str:
    return "\n".join(f"- {text}" for text in texts)


def _matrix() -> str:
    """A row for each attack and a column for each profile; a cell lists only what differs."""
    attacks = dict.fromkeys(attack for _, attack, _ in MATRIX)
    rows = []
    for attack in attacks:
        cells = {profile: _outcomes(profile, attack) for profile in PROFILES}
        if cells["paper-j"] == cells["paper"]:
            cells["paper-j"] = "As `paper`"
        rows.append((f"[{attack}](findings/{attack}.md)", *cells.values()))
    return _table(("Attack", *(f"`{profile}`" for profile in PROFILES)), rows)


def _outcomes(profile: str, attack: str) -> str:
    plain = _cell(MATRIX[profile, attack, NONE])
    changed: dict[str, list[str]] = {}
    for defence in columns(profile):
        if (cell := _cell(MATRIX[profile, attack, defence])) != plain:
            changed.setdefault(cell, []).append(defence)
    return "<br> ".join([plain, *(f"{_code(names)}: {cell}" for cell, names in changed.items())])


def _only_in(profiles: Sequence[str]) -> str:
    return "" if set(profiles) == set(PROFILES) else f" (in {_code(profiles)})"


def _list(items: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"- **{name[0].upper()}{name[1:]}:** {text}" for name, text in items)


def _cell(cell: Cell) -> str:
    parts = {kind: f"{count} {kind.replace('-', ' ')}" for kind, count in cell.items()}
    return ", ".join(
        f"**{text}**" if kind in ("recovered", "observation") else text
        for kind, text in parts.items()
    )


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8")

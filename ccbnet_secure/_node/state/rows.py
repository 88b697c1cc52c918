"""The tables that hold a node's observations.

`file_rows` mirrors the observations file, and `file_faults` has those of its lines that are
refused. `observed_rows` overrides the file, with two kinds of row:

- One from `ccbnet observe`. It lasts until the file's row for that key changes: until both its
  states and the `checksum` of its text differ from those that were `filed` at the time. So the
  latest change wins, and neither saving the file nor changing the model is a change.
- One that is `kept`: the last good row of a key whose line is now refused.

Rows are found by the *outline* of their key, which all spellings of a key have in common.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from ccbnet_secure._core.model.names import fold
from ccbnet_secure._files.observation_file import outline
from ccbnet_secure._node.state.database import Database

MAX_BLOCK_LINES = 2**14  # a row's `place` is its block times this, plus its line within the block
_BLOCKS_AT_ONCE = 16  # in one commit, between which charges and other work have their turn
_USABLE = "NOT EXISTS (SELECT 1 FROM file_faults f WHERE f.place = r.place)"
_Key = tuple[str, str]  # its outline, and the key


class FiledRow(NamedTuple):
    """It has either `cells` or a `problem`. `key` is empty if the line has none."""

    line: int
    key: str
    cells: str | None
    problem: str | None
    checksum: int = 0  # of the text of its cells, whatever the model makes of them


class Block(NamedTuple):
    """A run of a file's rows that starts on `line`."""

    digest: bytes
    line: int
    read: Callable[[], list[FiledRow]]


class StoredRows:
    """Its user lets no look-up run beside `mirror`, which takes several transactions."""

    def __init__(self, db: Database) -> None:
        self._db = db

    def alike(self, key: str) -> dict[str, str]:
        """The cells of each row whose key has the outline of `key`."""
        with self._db.reading() as db:
            return _in_force(db, _outline(key))

    def everything(self) -> dict[str, str]:
        filed = self._db.select(f"SELECT key, cells FROM file_rows r WHERE {_USABLE}")
        return dict(filed) | dict(self._db.select("SELECT key, cells FROM observed_rows"))

    def observed_columns(self) -> list[str]:
        return [variable for (variable,) in self._db.select("SELECT * FROM observed_columns")]

    def observed_kinds(self) -> list[tuple[str, int]]:
        """Each different row from `observe`, and how many keys have it."""
        return self._db.select("SELECT cells, count(*) FROM observed_rows GROUP BY cells")

    def faults(self, limit: int) -> tuple[int, list[tuple[int, str, str | None]]]:
        """How many lines are refused, and the line, key and problem of the first few.

        The problem is None for a key that is on several lines.
        """
        ((count,),) = self._db.select("SELECT count(*) FROM file_faults")
        return count, self._db.select(
            "SELECT line + place % ?1, key, problem FROM file_faults CROSS JOIN file_rows USING "
            "(place) CROSS JOIN file_blocks ON block = place / ?1 ORDER BY 1 LIMIT ?2",
            *(MAX_BLOCK_LINES, limit),
        )

    def put(
        self,
        columns: Collection[str],
        rows: Iterable[tuple[str, str]],
        spelling: Callable[[str, Collection[str]], str | None],
    ) -> None:
        """`spelling` chooses, given the keys that look alike, the key to replace, if any."""
        with self._db.writing() as db:
            for variable in columns:
                db.execute("INSERT OR IGNORE INTO observed_columns VALUES (?)", [variable])
            for given, cells in rows:
                if (key := spelling(given, _in_force(db, form := _outline(given)))) is not None:
                    _override(db, (form, key), cells)

    def mirror(self, blocks: Iterable[Block], fold_keys: bool, fold_repeats: bool) -> None:
        """Take up the file that has these blocks. Only those that are new are read.

        With `fold_keys`, a line changes the row of a key that differs only in case or form. With
        `fold_repeats`, two such keys in the file count as one key on two lines.
        """
        known: dict[bytes, list[tuple[int, int]]] = defaultdict(list)
        for block, digest, line in self._db.select("SELECT * FROM file_blocks"):
            known[digest if line else b""].append((block, line))
        if unfinished := [block for block, _ in known.pop(b"", ())]:  # as after a crash
            with self._db.writing() as db:
                _delete(db, unfinished)
        first = following = 1 + max((b for same in known.values() for b, _ in same), default=0)
        lines: list[tuple[int, int]] = []  # of each block that is new or has moved
        waiting: dict[int, Block] = {}
        for each in blocks:
            if known.get(each.digest):
                block, line = known[each.digest].pop(0)
                lines += [(each.line, block)] * (line != each.line)
                continue
            lines.append((each.line, following))
            waiting[following], following = each, following + 1
            if len(waiting) == _BLOCKS_AT_ONCE:
                self._stage(waiting)
        self._stage(waiting)
        gone = {block for same in known.values() for block, _ in same}
        if lines or gone:
            with self._db.writing() as db:
                forms = _replace(db, first * MAX_BLOCK_LINES, gone, fold_repeats)
                _end_overrides(db, first * MAX_BLOCK_LINES, forms, fold_keys)
                db.executemany("UPDATE file_blocks SET line = ? WHERE block = ?", lines)

    def _stage(self, blocks: dict[int, Block]) -> None:
        """Store the blocks with no line, which marks them as unfinished, and empty `blocks`."""
        rows, faults = [], []
        for block, each in blocks.items():
            start = block * MAX_BLOCK_LINES - each.line
            for line, key, cells, problem, checksum in each.read():
                rows.append((start + line, _outline(key) if key else None, key, cells, checksum))
                if problem:
                    faults.append((start + line, problem))
        if blocks:
            with self._db.writing() as db:
                digests = [(block, each.digest) for block, each in blocks.items()]
                db.executemany("INSERT INTO file_blocks VALUES (?, ?, NULL)", digests)
                db.executemany("INSERT INTO file_rows VALUES (?, ?, ?, ?, ?)", rows)
                db.executemany("INSERT INTO file_faults VALUES (?, ?)", faults)
        blocks.clear()


def _outline(key: str) -> str:
    return " ".join(outline(key)) or fold(key)


def _in_force(db: sqlite3.Connection, form: str) -> dict[str, str]:
    filed = db.execute(
        f"SELECT key, cells FROM file_rows r WHERE outline = ? AND {_USABLE}", [form]
    )
    observed = db.execute("SELECT key, cells FROM observed_rows WHERE outline = ?", [form])
    return dict(filed) | dict(observed)


def _lines(db: sqlite3.Connection, form: str) -> dict[str, tuple[str, int] | None]:
    """The file's cells and checksum for each key of that outline. None for a refused line."""
    query = f"SELECT key, cells, checksum, {_USABLE} FROM file_rows r WHERE outline = ?"
    rows = db.execute(query, [form])
    return {key: (cells, checksum) if usable else None for key, cells, checksum, usable in rows}


def _override(db: sqlite3.Connection, key: _Key, cells: str) -> None:
    filed = _lines(db, key[0]).get(key[1], (None, None))
    if filed is None:  # its line is refused, so the last good one still counts
        earlier = "SELECT filed, checksum FROM observed_rows WHERE outline = ? AND key = ?"
        filed = db.execute(earlier, key).fetchone() or (None, None)
    put = "INSERT OR REPLACE INTO observed_rows VALUES (?, ?, ?, ?, ?, 0)"
    db.execute(put, (*key, cells, *filed))


def _delete(db: sqlite3.Connection, blocks: Iterable[int]) -> None:
    for block in blocks:
        db.execute("DELETE FROM file_blocks WHERE block = ?", [block])
        places = block * MAX_BLOCK_LINES, (block + 1) * MAX_BLOCK_LINES - 1
        for table in "file_rows", "file_faults":
            db.execute(f"DELETE FROM {table} WHERE place BETWEEN ? AND ?", places)


def _replace(db: sqlite3.Connection, new: int, gone: set[int], fold_repeats: bool) -> set[str]:
    """The staged rows, whose places start at `new`, take over from the blocks that are `gone`.

    Returns the outlines of the keys that are, or were, on a refused line.
    """
    db.create_function("stays", 1, lambda place: place // MAX_BLOCK_LINES not in gone)
    db.create_function("spelt", 1, fold if fold_repeats else str)
    twin = (
        "SELECT 1 FROM file_rows t WHERE t.outline = r.outline AND t.place != r.place "
        "AND stays(t.place) AND spelt(t.key) = spelt(r.key)"
    )
    troubled = (
        f"SELECT outline FROM file_rows r WHERE place >= ? AND (cells IS NULL OR EXISTS ({twin}))"
    )
    forms = {form for (form,) in db.execute(troubled, [new]) if form is not None}
    earlier = (
        "SELECT outline FROM file_faults CROSS JOIN file_rows USING (place) WHERE problem IS NULL"
    )
    forms |= {form for (form,) in db.execute(earlier)}

    # A key that may be about to lose its row keeps it. Needless ones are dropped later.
    for form in forms:
        db.execute(
            "INSERT OR IGNORE INTO observed_rows SELECT outline, key, cells, cells, checksum, 1 "
            f"FROM file_rows r WHERE outline = ? AND +place < ? AND {_USABLE}",
            (form, new),
        )
    _delete(db, gone)
    db.execute("DELETE FROM file_faults WHERE problem IS NULL")
    for form in forms:
        db.execute(
            "INSERT OR IGNORE INTO file_faults SELECT place, NULL FROM file_rows r WHERE "
            f"outline = ? AND EXISTS ({twin})",
            [form],
        )
    return forms


def _end_overrides(db: sqlite3.Connection, new: int, forms: set[str], fold_keys: bool) -> None:
    """Drop those that the file has overtaken, among the keys of new lines and of these outlines."""
    select = "SELECT o.outline, o.key, o.filed, o.checksum, o.kept FROM"
    changed = f"{select} file_rows CROSS JOIN observed_rows o USING (outline) WHERE place >= ?"
    due = {*db.execute(changed, [new]), *db.execute(f"{select} observed_rows o WHERE kept")}
    for form in forms:
        due.update(db.execute(f"{select} observed_rows o WHERE outline = ?", [form]))
    where = "WHERE outline = ? AND key = ?"
    for form, key, filed, checksum, kept in due:
        lines = _lines(db, form)
        alike = [other for other in lines if fold_keys and fold(other) == fold(key)]
        spelling = alike[0] if len(alike) == 1 else key
        now = lines.get(spelling)
        overtaken = now and (kept or (now[0] != filed and now[1] != checksum))
        if overtaken or (kept and spelling not in lines):
            db.execute(f"DELETE FROM observed_rows {where}", (form, key))
        elif now:  # the same row, in other words
            db.execute(
                f"UPDATE OR REPLACE observed_rows SET key = ?, filed = ?, checksum = ? {where}",
                (spelling, *now, form, key),
            )

"""Copies of a node's state in memory, taken at one moment whether or not the node is running."""

import sqlite3
import tempfile
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

from ccbnet_secure._node.state.errors import explained
from ccbnet_secure.errors import StorageError

PATIENCE_SECONDS = 5.0  # a copy and a commit wait for each other
# Before 3.36, most builds of SQLite cannot do this in memory, and a private folder stands in.
_IN_MEMORY = hasattr(sqlite3.Connection, "serialize")


def snapshot(path: Path, without: Collection[str] = ()) -> bytes:
    """The image of the file at `path`, in which the tables that are named `without` are empty."""
    if not path.is_file():
        raise StorageError(f"{path} is missing")
    with explained(path), closing(sqlite3.connect(path, timeout=PATIENCE_SECONDS)) as db:
        db.execute("BEGIN")
        db.execute("SELECT * FROM node")  # takes the read lock, and finds a file that is no state
        image = _partial_image(db, without) if without else image_of(db)
    # These two bytes ask for version 1's write-ahead log, which an image has no use for.
    return image[:18] + b"\1\1" + image[20:]


def filed_cells(path: Path) -> list[str]:
    """Each different row that the node last took from its observations file."""
    with explained(path), closing(sqlite3.connect(path, timeout=PATIENCE_SECONDS)) as db:
        if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'file_rows'").fetchall():
            return []  # a state of 0.2.0
        return [cells for (cells,) in db.execute("SELECT DISTINCT cells FROM file_rows") if cells]


def image_of(db: sqlite3.Connection) -> bytes:
    if _IN_MEMORY:
        return db.serialize()
    with tempfile.TemporaryDirectory() as folder:
        with closing(sqlite3.connect(path := Path(folder, "state"))) as copy:
            db.backup(copy)
        return path.read_bytes()


def fill(db: sqlite3.Connection, image: bytes) -> None:
    if _IN_MEMORY:
        db.deserialize(image)
        return
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "state")).write_bytes(image)
        with closing(sqlite3.connect(path)) as source:
            source.backup(db)


def _partial_image(db: sqlite3.Connection, without: Collection[str]) -> bytes:
    with closing(sqlite3.connect(":memory:")) as copy:
        for pragma in "application_id", "user_version":
            copy.execute(f"PRAGMA {pragma} = {db.execute(f'PRAGMA {pragma}').fetchone()[0]}")
        tables = db.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall()
        for name, definition in tables:
            copy.execute(definition)
            if name not in without:
                rows = db.execute(f'SELECT * FROM "{name}"')
                marks = ", ".join("?" * len(rows.description))
                copy.executemany(f'INSERT INTO "{name}" VALUES ({marks})', rows)
        copy.commit()
        return image_of(copy)

"""The tables of a node's state, as the steps that lead from each format version to the next.

A new file takes every step too, so it cannot differ from a migrated one.
"""

import os
import sqlite3
from collections.abc import Callable

from ccbnet_secure._core.model.names import fold

APPLICATION_ID = int.from_bytes(b"CCBN")
ADD_CHARGE = (
    "INSERT INTO charges VALUES (?, ?, ?, ?) "
    "ON CONFLICT DO UPDATE SET amount = amount + excluded.amount"
)
PUT_ENTRY = "INSERT OR REPLACE INTO record VALUES (?, ?, ?, ?)"


def _to_version_1(db: sqlite3.Connection) -> None:
    for statement in (
        "CREATE TABLE node "
        "(name TEXT, blur_secret BLOB, current INTEGER, highest INTEGER, horizon INTEGER)",
        "CREATE TABLE epochs (epoch INTEGER PRIMARY KEY, id TEXT, prepared BLOB)",
        "CREATE TABLE charges (requester TEXT, account TEXT, expires REAL, amount INTEGER, "
        "PRIMARY KEY (requester, account, expires)) WITHOUT ROWID",
        "CREATE TABLE sessions (began INTEGER, id TEXT, PRIMARY KEY (began, id)) WITHOUT ROWID",
        f"PRAGMA application_id = {APPLICATION_ID}",
    ):
        db.execute(statement)


def _to_version_2(db: sqlite3.Connection) -> None:
    db.execute("ALTER TABLE node ADD COLUMN serial INTEGER DEFAULT 0")
    db.execute(
        "CREATE TABLE record (requester TEXT, time REAL, session TEXT, entry BLOB, "
        "PRIMARY KEY (requester, time, session)) WITHOUT ROWID"
    )
    # Version 1 spelled an account as `exact_names` said, so switching that refunded a budget.
    charges = db.execute("SELECT * FROM charges").fetchall()
    db.execute("DELETE FROM charges")
    for requester, account, expires, amount in charges:
        kind, colon, name = account.partition(":")
        db.execute(ADD_CHARGE, (requester, kind + colon + fold(name), expires, amount))


_STEPS: tuple[Callable[[sqlite3.Connection], None], ...] = (_to_version_1, _to_version_2)
FORMAT_VERSION = len(_STEPS)


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Call it inside a transaction."""
    for reached, step in enumerate(_STEPS[version:], version + 1):
        step(db)
        db.execute(f"PRAGMA user_version = {reached}")


def create(db: sqlite3.Connection, name: str, serial: int) -> None:
    migrate(db, 0)
    db.execute(
        "INSERT INTO node (name, blur_secret, current, highest, horizon, serial) "
        "VALUES (?, ?, 0, 0, 0, ?)",
        (name, os.urandom(32), serial),
    )

"""The tables of a node's state, as the steps that lead from each format version to the next.

A new file takes every step too, so it cannot differ from a migrated one.
"""

import os
import sqlite3

from ccbnet_secure._core.model.names import fold

APPLICATION_ID = int.from_bytes(b"CCBN")
PUT_CHARGE = (
    "INSERT INTO charges VALUES (?, ?, ?, ?) "
    "ON CONFLICT (requester, account, expires) DO UPDATE SET amount = "
)
ADD_CHARGE = PUT_CHARGE + "amount + excluded.amount"
NEVER = float("inf")  # when a lasting charge expires
BULKY_TABLES = "observed_rows", "file_blocks", "file_rows", "file_faults", "sessions"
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


def _to_version_3(db: sqlite3.Connection) -> None:
    for statement in (
        "ALTER TABLE node ADD COLUMN committee BLOB",
        "ALTER TABLE node ADD COLUMN unconfirmed INTEGER DEFAULT 0",
        "ALTER TABLE node ADD COLUMN forgetful INTEGER DEFAULT 0",
        "CREATE TABLE renewals (asker TEXT, question TEXT, written INTEGER, approved INTEGER, "
        "PRIMARY KEY (asker, question)) WITHOUT ROWID",
        "CREATE TABLE released_tables (variable TEXT, rounding BLOB, factor REAL, "
        "PRIMARY KEY (variable, rounding)) WITHOUT ROWID",
        "CREATE TABLE released_columns (variable TEXT, draw BLOB, epsilon REAL, "
        "PRIMARY KEY (variable, draw)) WITHOUT ROWID",
        "CREATE TABLE observed_columns (variable TEXT PRIMARY KEY)",
        "CREATE TABLE observed_rows (outline TEXT, key TEXT, cells TEXT, filed TEXT, "
        "checksum INTEGER, kept INTEGER, PRIMARY KEY (outline, key)) WITHOUT ROWID",
        "CREATE INDEX kept_rows ON observed_rows (kept) WHERE kept",
        "CREATE TABLE file_blocks (block INTEGER PRIMARY KEY, digest BLOB, line INTEGER)",
        "CREATE TABLE file_rows "
        "(place INTEGER PRIMARY KEY, outline TEXT, key TEXT, cells TEXT, checksum INTEGER)",
        "CREATE INDEX file_rows_by_outline ON file_rows (outline)",
        "CREATE TABLE file_faults (place INTEGER PRIMARY KEY, problem TEXT)",
        # Version 2 kept no account of what it released.
        "UPDATE node SET forgetful = highest > 0",
    ):
        db.execute(statement)


_STEPS = _to_version_1, _to_version_2, _to_version_3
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

"""The state that a restore writes. Nothing in it that protects the owner goes back in time.

A new table of that kind belongs in `_carry_over`.
"""

import sqlite3
import time

import attrs

from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.approval import Standing
from ccbnet_secure._node.state import schema
from ccbnet_secure._node.state.approvals import PUT_RENEWAL
from ccbnet_secure._node.state.images import image_of
from ccbnet_secure._node.state.locks import Progress
from ccbnet_secure._node.state.store import Store


def merged(
    backup: Store, present: Store | None, up_to_date: bool, serial: int
) -> tuple[bytes, Progress]:
    """The image of the backup's state together with the directory's present one, if it has any.

    Both are in memory, and one is changed. Unless `present` is `up_to_date`, some history is lost:
    sessions from before now are then refused, since their ids are gone. The result's serial is
    above `serial`.
    """
    base, other = backup, present
    if present and up_to_date and present.set_ups.current >= backup.set_ups.current:
        base, other = present, backup  # its set-up is the one that the peers use
    if other:
        _keep_stamps(base, other)
    pinned = present.set_ups.committee() if present and up_to_date else ()
    committee, now = wire.pack(pinned or backup.set_ups.committee()), int(time.time())
    with base.db.reading() as db:
        if other:
            # One secret means one history, in which the later state includes the earlier.
            one_history = other.blur_secret == base.blur_secret
            later = other.db.progress.serial > base.db.progress.serial
            with other.db.reading() as source:
                _carry_over(source, db, one_history)
                if later or not one_history:
                    _carry_over_rows(
                        source, db, replacing=later if one_history else other is present
                    )
        db.execute(
            "UPDATE node SET blur_secret = ?1, serial = max(serial, ?2) + 1, committee = ?3, "
            "unconfirmed = 1, forgetful = max(forgetful, ?4), horizon = max(horizon, ?4 * ?5)",
            (backup.blur_secret, serial, committee, not up_to_date, now),
        )
        db.commit()
        return image_of(db), base.db.read_progress()


def _carry_over(source: sqlite3.Connection, db: sqlite3.Connection, one_history: bool) -> None:
    put_charge = schema.PUT_CHARGE + "max(amount, excluded.amount)"
    for table, statement in {
        "charges": put_charge if one_history else schema.ADD_CHARGE,
        "sessions": "INSERT OR IGNORE INTO sessions VALUES (?, ?)",
        "record": "INSERT OR IGNORE INTO record VALUES (?, ?, ?, ?)",
        "renewals": PUT_RENEWAL,
        "released_tables": "INSERT OR IGNORE INTO released_tables VALUES (?, ?, ?)",
        "released_columns": "INSERT OR IGNORE INTO released_columns VALUES (?, ?, ?)",
    }.items():
        db.executemany(statement, source.execute(f"SELECT * FROM {table}"))
    db.execute(
        "UPDATE node SET horizon = max(horizon, ?), highest = max(highest, ?), "
        "serial = max(serial, ?), forgetful = max(forgetful, ?)",
        source.execute("SELECT horizon, highest, serial, forgetful FROM node").fetchone(),
    )


def _carry_over_rows(source: sqlite3.Connection, db: sqlite3.Connection, replacing: bool) -> None:
    """The rows from `ccbnet observe`. Those of the observations file are read from it again."""
    insert = f"INSERT OR {'REPLACE' if replacing else 'IGNORE'} INTO observed_rows"
    db.executemany(
        f"{insert} VALUES (?, ?, ?, ?, ?, ?)", source.execute("SELECT * FROM observed_rows")
    )
    columns = source.execute("SELECT * FROM observed_columns")
    db.executemany("INSERT OR IGNORE INTO observed_columns VALUES (?)", columns)
    for table in "file_blocks", "file_rows", "file_faults":
        db.execute(f"DELETE FROM {table}")


def _keep_stamps(base: Store, other: Store) -> None:
    """A question that the restored file brings back holds only for the model that was approved.

    Set-up accepts the first declaration that it sees of a question. So each stored set-up is told
    what the other state had accepted, as a standing that is not in force.
    """

    def dormant(standing: Standing) -> Standing:
        renewals = [each.approvals.renewal_of(standing.copy) for each in (base, other)]
        renewal = max(standing.copy.renewal, *renewals)
        copy = attrs.evolve(standing.copy, renewal=renewal)  # or set-up would take it for renewed
        return attrs.evolve(standing, copy=copy, declared=None, accepted=standing.pinned)

    theirs = {
        (standing.copy.asker, standing.copy.id): dormant(standing)
        for _, prepared in other.set_ups.read().values()
        for standing in prepared.questions
        if standing.copy.asker != prepared.name
    }
    for version, prepared in base.set_ups.read().values():
        known = {(standing.copy.asker, standing.copy.id) for standing in prepared.questions}
        if lost := [standing for name, standing in theirs.items() if name not in known]:
            questions = (*prepared.questions, *lost)
            base.set_ups.save(version, attrs.evolve(prepared, questions=questions))

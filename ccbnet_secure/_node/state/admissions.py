"""The sessions that a node has let in, so that it serves none twice, even after a restart."""

from collections.abc import Callable

from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._node.control import SessionEndedError
from ccbnet_secure._node.state.record import Entry, QueryRecord
from ccbnet_secure.errors import RepeatedMessageError

FRESH_SECONDS = 3600  # how far from this machine's clock a session may claim to have begun


class Admissions:
    def __init__(self, name: str, record: QueryRecord, clock: Callable[[], float]) -> None:
        self._name, self._record, self._clock = name, record, clock

    def admit(self, session: Session, began: int, entry: Entry | None = None) -> None:
        """Let each session in once. Ids are kept for an hour, and older sessions are refused."""
        now = int(self._clock())
        with self._record.writing(entry) as db:
            # The horizon never moves back, so neither a restart nor the clock reopens a session.
            db.execute("UPDATE node SET horizon = ?1 WHERE horizon < ?1", (now - FRESH_SECONDS,))
            (horizon,) = db.execute("SELECT horizon FROM node").fetchone()
            db.execute("DELETE FROM sessions WHERE began < ?", (horizon,))
            if not horizon <= began <= now + FRESH_SECONDS:
                raise RepeatedMessageError(
                    f"{self._name} refuses a session of {session.initiator} that is dated over an "
                    "hour away or before a restore; it is a replay, or one of the two clocks is "
                    "or was wrong"
                )
            insert = "INSERT OR IGNORE INTO sessions VALUES (?, ?)"
            if not db.execute(insert, (began, session.id)).rowcount:
                raise SessionEndedError(
                    f"{self._name} has ended this session, by finishing it, by its deadline or by "
                    "a restart, and takes no message twice; ask again"
                )

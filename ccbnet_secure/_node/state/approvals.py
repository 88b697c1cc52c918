"""What an owner has said with `ccbnet approve`: renewals, and that restored settings are right."""

from collections.abc import Iterable

import attrs

from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._node.control import Approved
from ccbnet_secure._node.state.database import Database
from ccbnet_secure.errors import InputError, RefusedError

PUT_RENEWAL = (
    "INSERT INTO renewals VALUES (?, ?, ?, ?) ON CONFLICT (asker, question) DO UPDATE SET "
    "written = max(written, excluded.written), approved = max(approved, excluded.approved)"
)


class StoredApprovals:
    """A question's renewal is the highest that its file has had, plus the times it was approved.

    Answers are counted for each renewal. So it must never fall, or an older file would reopen a
    count that still had room. `unconfirmed` is true from a restore until the owner confirms it.
    """

    def __init__(self, db: Database) -> None:
        self._db = db
        self.unconfirmed = bool(db.select("SELECT unconfirmed FROM node")[0][0])

    def approve(self, own: PartyInput, question: str | None) -> Approved:
        """Confirm a restore if there was one. Otherwise renew that question of `own`, or all."""
        name = self._db.name
        if self.unconfirmed and question is not None:
            raise RefusedError(
                f"{name} was restored from a backup. First confirm all of its settings, by ccbnet "
                "approve DIR with no question; that renews nothing"
            )
        if self.unconfirmed:
            self._db.change("UPDATE node SET unconfirmed = 0")
            self.unconfirmed = False
            return Approved(True, ())
        theirs = {copy.id: copy for copy in own.questions if copy.asker != name}
        if not theirs:
            raise InputError(
                f"{name} has nothing to approve: its federation file has no question that another "
                "party asks, and no restore awaits confirmation"
            )
        if question is not None and question not in theirs:
            raise unknown("question that another party asks:", question[:80], theirs)
        ids = tuple(theirs) if question is None else (question,)
        with self._db.writing() as db:
            db.executemany(
                "INSERT INTO renewals VALUES (?, ?, 0, 1) "
                "ON CONFLICT (asker, question) DO UPDATE SET approved = approved + 1",
                [(theirs[id].asker, id) for id in ids],
            )
        return Approved(False, ids)

    def with_renewals(self, own: PartyInput) -> PartyInput:
        """`own` as the file has it, with each question under the renewal that counts."""
        known = self._known()

        def renewed(copy: Approval) -> Approval:
            written, approved = known.get((copy.asker, copy.id), (0, 0))
            return attrs.evolve(copy, renewal=max(written, copy.renewal) + approved)

        return attrs.evolve(own, questions=tuple(map(renewed, own.questions))) if known else own

    def renewal_of(self, copy: Approval) -> int:
        """The question's latest, whichever `copy` has."""
        return sum(self._known().get((copy.asker, copy.id), ()))

    def remember(self, copies: Iterable[Approval]) -> None:
        """Note the renewals that the file has."""
        known = self._known()
        rows = [
            (copy.asker, copy.id, copy.renewal, 0)
            for copy in copies
            if copy.renewal > known.get((copy.asker, copy.id), (0, 0))[0]
        ]
        if rows:
            with self._db.writing() as db:
                db.executemany(PUT_RENEWAL, rows)

    def _known(self) -> dict[tuple[str, str], tuple[int, int]]:
        return {row[:2]: row[2:] for row in self._db.select("SELECT * FROM renewals")}

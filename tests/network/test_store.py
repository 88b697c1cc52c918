"""The state file, and a node's other files."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.crypto.randomness import SystemEntropy
from ccbnet_secure._core.host import REMEMBERED_SESSIONS
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.protocol.view import Closed, Consulted
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._files.transcript import TranscriptWriter, read_transcript
from ccbnet_secure._node.net.identity import Identity, verify_signature
from ccbnet_secure._node.sessions.worker import Lane, Worker
from ccbnet_secure._node.state.admissions import FRESH_SECONDS
from ccbnet_secure._node.state.record import Entry
from ccbnet_secure._node.state.store import Store


@pytest.fixture
def path(tmp_path):
    Store(tmp_path / "state", "fab", create=True).close()
    return tmp_path / "state"


def session(number):
    return Session("query", f"id-{number}", "vendor", 1)


def test_state_outlives_the_process_and_only_its_owner_can_read_it(path):
    with closing(Store(path, "fab")) as store:
        assert store.ledger.charge("vendor", [Charge("a", 2, 3)])
        store.set_ups.reserve(7)
        secret = store.blur_secret
        assert {file.stat().st_mode & 0o777 for file in path.parent.iterdir()} == {0o600}
    with closing(Store(path, "fab")) as store:
        assert (store.blur_secret, store.set_ups.highest) == (secret, 7)
        assert not store.ledger.charge("vendor", [Charge("b", 1, 3), Charge("a", 2, 3)])
        assert store.ledger.spent() == [("vendor", "a", 2)]
    assert Store(None, "fab").blur_secret != secret


def test_a_windowed_charge_expires():
    now = [100.0]
    store, charge = Store(None, "fab", clock=lambda: now[0]), [Charge("rate", 1, 2, 10.0)]
    assert [store.ledger.charge("vendor", charge) for _ in range(3)] == [True, True, False]
    assert store.ledger.charge("lab", charge)
    now[0] = 110.0
    assert store.ledger.balances() == []
    assert store.ledger.charge("vendor", charge)


def test_no_session_gets_in_twice_however_many_follow_and_whatever_the_clock_does():
    now = [10**6]
    store = Store(None, "fab", clock=lambda: now[0])
    for number in range(2 * REMEMBERED_SESSIONS):
        store.admissions.admit(session(number), 10**6)
    with pytest.raises(errors.RepeatedMessageError, match="has ended"):
        store.admissions.admit(session(0), 10**6)
    now[0] += FRESH_SECONDS + 1
    store.admissions.admit(session(-1), now[0])
    assert store.db._connection.execute("SELECT count(*) FROM sessions").fetchone() == (1,)
    now[0] = 10**6
    with pytest.raises(errors.RepeatedMessageError, match="over an hour"):
        store.admissions.admit(session(0), 10**6)


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("PRAGMA user_version = 4", "state format 4"),
        ("PRAGMA application_id = 0", "not a node's state"),
        ("UPDATE node SET name = 'vendor'", "not fab's state"),
        ("INSERT INTO epochs VALUES (0, 'id', x'00')", "damaged set-up"),
        ("UPDATE node SET current = 3, highest = 3", "inconsistent: it uses set-up version 3"),
        ("UPDATE node SET blur_secret = NULL", "inconsistent"),
    ],
)
def test_foreign_state_is_refused(path, statement, problem):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)
    with pytest.raises(errors.StorageError, match=problem), closing(Store(path, "fab")) as store:
        store.set_ups.read()


def test_unusable_files_are_refused(path):
    with closing(Store(path, "fab")), pytest.raises(errors.StorageError, match="in use"):
        Store(path, "fab")
    with pytest.raises(errors.StorageError, match="exists"):
        Store(path, "fab", create=True)
    for content, problem in (b"", "not a node's state"), (b"garbage" * 99, "not a database"):
        path.write_bytes(content)
        with pytest.raises(errors.StorageError, match=problem):
            Store(path, "fab")
    path.chmod(0o640)
    with pytest.raises(errors.StorageError, match="chmod 600"):
        Store(path, "fab")


def test_an_sqlite_that_is_too_old_is_named(path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(errors.StorageError, match=r"needs SQLite 3\.25 or later"):
        Store(path, "fab")


def test_a_node_draws_from_the_operating_system():
    assert type(Worker("fab", Store(None, "fab")).new_host([]).entropy) is SystemEntropy


def test_a_commit_that_fails_loses_no_entry_and_records_no_charge():
    store, noted = Store(None, "vendor"), Entry(1.0, "one", "fab", key="k" * 9999, contributed=True)
    store.record.note(noted)
    store.db._connection.execute("PRAGMA max_page_count = 1")  # no more than it has
    with pytest.raises(errors.StorageError, match="free space"):
        store.ledger.charge("fab", [Charge("a", 1, 9)], Entry(2.0, "two", "fab", charged={"a": 1}))
    store.db._connection.execute("PRAGMA max_page_count = 999")
    store.record.flush()
    assert (store.record.entries(9), store.ledger.spent()) == ([noted], [])


def test_a_file_that_is_moved_away_takes_no_more_charges(path):
    with closing(Store(path, "fab")) as store:
        path.rename(path.with_name("elsewhere"))
        with pytest.raises(errors.StorageError, match="it was moved"):
            store.ledger.charge("vendor", [Charge("a", 1, 9)])


def test_nothing_leaves_a_node_that_could_not_record_it(tmp_path):
    worker, writer = Worker("fab", Store(None, "fab")), TranscriptWriter(tmp_path, "fab")
    worker.record(writer)
    content = writer.path.read_bytes()

    def job(lane):
        return lane.run(lambda: lane.host.record(Consulted(lane.session, "role", "label", b"")))

    async def fail_and_recover():
        lost, later = Lane(worker, session(0)), Lane(worker, session(1))
        writer.path.unlink()
        with pytest.raises(errors.UnavailableError, match="cannot write its state or transcript"):
            await job(lost)
        writer.path.write_bytes(content)
        with pytest.raises(errors.UnavailableError):  # its view would have a gap
            await job(lost)
        await lost.close(lambda: True)
        await job(later)
        await later.close(lambda: False)

    asyncio.run(fail_and_recover())
    events = read_transcript(writer.path).view.events
    assert [(type(e), e.session) for e in events] == [(Closed, session(0)), (Consulted, session(1))]


def test_a_signature_holds_for_its_key_and_data_alone():
    identity = Identity.generate()
    signature = identity.sign(b"head")
    assert verify_signature(identity.certificate, b"head", signature)
    assert not verify_signature(identity.certificate, b"other", signature)
    assert not verify_signature(Identity.generate().certificate, b"head", signature)
    assert not verify_signature("garbage", b"head", signature)
    assert identity.key not in repr(identity)

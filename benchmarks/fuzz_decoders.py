"""Fuzz the message and transcript decoders with atheris. Any error but a named one is a crash.

decode      raw bytes into `wire.decode`, starting from real messages of every profile
receive     one changed message into a host in mid-session, then the rest of that session
ckks        the same for the part of set-up that uses CKKS, which is far slower
transcript  one changed record, with the chain recomputed, through all the transcript checks
"""

import argparse
import copy
import json
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import atheris
import attrs
import msgspec

with atheris.instrument_imports(include=["ccbnet_secure", "attacks", "audits"]):
    from audits.transcripts.check import attack, inspect
    from audits.transcripts.story import story
    from audits.verify.hosts import unspent
    from audits.verify.runs import traced_streams
    from ccbnet_secure._common.replay import replay
    from ccbnet_secure._core.crypto.randomness import SeededEntropy
    from ccbnet_secure._core.protocol import wire
    from ccbnet_secure._core.protocol.defences import Defences
    from ccbnet_secure._core.protocol.question import phrase
    from ccbnet_secure._core.protocol.view import Closed, Received, Restored, View
    from ccbnet_secure._core.sealed import program
    from ccbnet_secure._files.chain import Chain
    from ccbnet_secure._files.federation_file import read_federation
    from ccbnet_secure._files.transcript import TranscriptWriter
    from ccbnet_secure._host import Host
    from ccbnet_secure._paper import shared_normaliser
    from ccbnet_secure._simulation.blueprint import Blueprint
    from ccbnet_secure._simulation.driver import LocalDriver
    from ccbnet_secure.cli.example import EXAMPLE
    from ccbnet_secure.errors import CCBNetError

Target = Callable[[bytes], None]
LARGE = 2**17  # only CKKS keys and ciphertexts pass this in the example
SETTINGS: list[dict[str, Any]] = [
    {"profile": "sealed", "defences": Defences.parse(["answer-budget=100", "blur=0.1"])},
    {"profile": "paper", "normaliser": "sharing", "defences": Defences.parse(["rate-limit=9"])},
    {"profile": "paper", "shares": "real", "defences": Defences.parse(["product"])},
    {"profile": "paper-j", "defences": Defences.parse(["outsider-combiner"])},
    {"profile": "paper-j", "normaliser": "sharing", "shares": "real"},
]
ODD_VALUES: list[Any] = [None, True, "", "fab", "x" * 64, "\x1b", [], {}, [[]], 0.0, -1.0, 0.5]
ODD_VALUES += [-1, 0, 1, 2, 3, 7, 64, 2**16, 2**20, 2**40, 2**63, 1e9, -1e9, 1e-320, 1e308]


@attrs.frozen
class SmallBlueprint(Blueprint):
    def config(self) -> Any:
        return attrs.evolve(super().config(), max_variables=8)  # padding would take all the time


def recorded_views() -> Iterator[View]:
    example = Blueprint.from_file(read_federation(EXAMPLE / "federation.toml"))
    for settings in SETTINGS:
        driver = LocalDriver(SeededEntropy("fuzz"), record=True)
        blueprint = SmallBlueprint(**attrs.asdict(example, recurse=False) | settings)
        prepared = driver.set_up(blueprint)[0]
        key = next(iter(example.observations["vendor"]))
        driver.ask("fab", phrase(prepared, ["Overlay"], {"Etch": "deep"}, key))
        yield from driver.views.values()


def mutated(tree: Any, choices: Any, depth: int = 0) -> Any:
    """A copy with one change, at a place and of a kind that the fuzzer's bytes choose."""

    def pick(options: Any) -> Any:
        return options[choices.ConsumeIntInRange(0, len(options) - 1)]

    action = choices.ConsumeIntInRange(0, 15)
    if action == 15 and depth:
        return pick(ODD_VALUES)
    if isinstance(tree, dict | list) and tree:
        keys = list(tree) if isinstance(tree, dict) else range(len(tree))
        key, changed = pick(keys), copy.copy(tree)
        if action == 14:
            del changed[key]
        elif action == 13:
            changed[key] = tree[pick(keys)]
        elif action == 12 and isinstance(changed, list):
            changed.append(tree[key])
        elif action == 12 and isinstance(changed, dict):
            changed[key + "0"] = changed.pop(key)
        else:
            changed[key] = mutated(tree[key], choices, depth + 1)
        return changed
    if isinstance(tree, bytes | str) and action < 12:
        at = choices.ConsumeIntInRange(0, len(tree))
        if action < 3:
            return [tree[:at], tree * 2, tree[:at] * 2][action]
        size = pick([1, 4, 8, 33])
        if isinstance(tree, bytes):
            return (tree[:at] + choices.ConsumeBytes(size) + tree[at + size :])[: len(tree)]
        return tree[:at] + choices.ConsumeUnicode(size) + tree[at + size :]
    return pick(ODD_VALUES[9:] if isinstance(tree, int | float) else ODD_VALUES)


def decoding(folder: Path) -> Target:
    events = [e for view in recorded_views() for e in view.events if isinstance(e, Received)]
    for number, event in enumerate(events):
        (folder / "corpus" / str(number)).write_bytes(event.data[:4096])

    def decode(data: bytes) -> None:
        again = wire.encode(*wire.decode(data))
        assert wire.encode(*wire.decode(again)) == again

    return decode


def cloned(host: Host) -> Host:
    seats = [seat for run in host.runs.values() for seat in run.seats]
    finished = [state for run in host.runs.values() for state in run.finished]
    mail = [letter for run in host.runs.values() for letter in run.mail.values()]
    same = {id(thing): thing for thing in (*finished, *mail, *host.prepared.values())}
    same |= {id(seat.state): unspent(seat.state) for seat in seats}
    for seat in seats:  # a copy must not write to the original's view
        same[id(seat.local.note)] = None
    return copy.deepcopy(host, same | {id(host.record): None})


def receiving(folder: Path, ckks: bool = False) -> Target:
    snapshots: list[tuple[Host, list[bytes], int]] = []
    inboxes: dict[tuple[Host, wire.Session], list[bytes]] = {}
    deliver = Host.receive

    def remembering(host: Host, sender: str, data: bytes) -> Any:
        header = wire.peek(data)
        inbox = inboxes.setdefault((host, header.session), [])
        snapshots.append((cloned(host), inbox, len(inbox)))
        inbox.append(data)
        return deliver(host, sender, data)

    with patch.object(Host, "receive", remembering):
        list(recorded_views())
    by_kind: dict[str, list[tuple[Host, list[bytes]]]] = {}  # so that rare kinds get their turn
    for host, inbox, position in snapshots:
        rest = inbox[position:]
        if len(rest[0]) > LARGE if ckks else max(map(len, rest)) <= LARGE:
            by_kind.setdefault(wire.peek(rest[0]).kind, []).append((host, rest))
    print("kinds:", *by_kind, file=sys.stderr)
    kinds = list(by_kind.values())

    def receive(data: bytes) -> None:
        choices = atheris.FuzzedDataProvider(data)
        moments = choices.PickValueInList(kinds)
        before, (first, *rest) = choices.PickValueInList(moments)
        host, header = cloned(before), wire.peek(first)
        head, body = map(msgspec.msgpack.decode, map(wire.pack, wire.decode(first)))
        if choices.ConsumeIntInRange(0, 7) == 7:
            head = mutated(head, choices)
        else:
            body = mutated(body, choices)
        while choices.ConsumeBool():
            body = mutated(body, choices)
        try:
            head, body = wire.pack(head), wire.pack(body)
        except UnicodeEncodeError:  # only JSON can hold half a surrogate pair
            return
        host.receive(header.sender, first[:4] + len(head).to_bytes(2) + head + body)
        for message in rest:
            host.receive(wire.peek(message).sender, message)
        answer = host.answer(header.session)
        assert answer is None or (answer.min() >= 0 and abs(answer.sum() - 1) < 1e-6)

    return receive


def checking(folder: Path) -> Target:
    views = []
    for view in recorded_views():
        if sum(len(getattr(event, "data", b"")) for event in view.events) < 2**20:
            views.append(view)
        # As a restarted node writes it. This also leaves out CKKS's megabytes.
        query = next(n for n, e in enumerate(view.events) if isinstance(e, Closed)) + 1
        restored = Restored(1, replay(view).prepared[1])
        views.append(View(view.party, [restored, *view.events[query:]]))
    files = []
    for number, view in enumerate(views):
        writer = TranscriptWriter(folder, view.party, stem=str(number))
        writer.append(view.events)
        files.append([json.loads(line) for line in writer.path.read_bytes().splitlines()])

    def check(data: bytes) -> None:
        choices = atheris.FuzzedDataProvider(data)
        records = list(choices.PickValueInList(files))
        # Half of all changes go to the party's input, the one record with no wire format behind it.
        at = 1 if choices.ConsumeBool() else choices.ConsumeIntInRange(0, len(records) - 1)
        for _ in range(choices.PickValueInList([1, 1, 1, 2, 4])):
            records[at] = mutated(records[at], choices)
        if choices.ConsumeIntInRange(0, 15) == 15:
            records.insert(choices.ConsumeIntInRange(0, len(records)), records.pop(at))
        chain, lines = Chain(), []
        for number, record in enumerate(records, 1):
            fields = {key: value for key, value in record.items() if key != "hash"}
            chain, line = chain.add(fields | {"line": number})
            lines.append(line)
        (folder / "input.jsonl").write_bytes(b"".join(lines))
        inspection = inspect([folder / "input.jsonl"])
        for file in inspection.files:
            list(story(file))
        attack(inspection)

    return check


def main() -> None:
    targets: dict[str, Callable[[Path], Target]] = {
        "decode": decoding,
        "receive": receiving,
        "ckks": lambda folder: receiving(folder, ckks=True),
        "transcript": checking,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("target", choices=targets)
    parser.add_argument("--seconds", type=int, default=180)
    parser.add_argument("--keep-going", action="store_true", help="print each new crash and go on")
    parser.add_argument("--input", type=Path, help="run one saved crash again")
    args = parser.parse_args()

    folder = Path(tempfile.mkdtemp(prefix=f"fuzz-{args.target}-"))  # kept: crashes go here
    (folder / "corpus").mkdir()
    scope = ExitStack()  # never left: the fuzzer ends the process
    scope.enter_context(traced_streams())
    target = targets[args.target](folder)
    places: set[tuple[type, str, int | None]] = set()

    def run(data: bytes) -> None:
        try:
            target(data)
        except CCBNetError:
            pass
        except Exception as error:
            if not args.keep_going:
                raise
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if (type(error), frame.filename, frame.lineno) not in places:
                places.add((type(error), frame.filename, frame.lineno))
                (folder / f"crash-{len(places)}").write_bytes(data)
                print(f"CRASH {folder}/crash-{len(places)}", file=sys.stderr)
                traceback.print_exc()

    # A plan within the real limits can take a minute.
    scope.enter_context(patch.object(program, "MAX_TRAFFIC", 2**24))
    scope.enter_context(patch.object(shared_normaliser, "MAX_MULTIPLICATIONS", 2**14))
    warnings.simplefilter("error", RuntimeWarning)
    flags = [f"-max_total_time={args.seconds}", "-timeout=20", f"-artifact_prefix={folder}/"]
    flags += ["-rss_limit_mb=4096"]
    if args.target != "decode":
        flags += ["-max_len=96", "-len_control=0"]
        for number in range(64):  # these bytes are choices, so any will do for a start
            (folder / "corpus" / str(number)).write_bytes(SeededEntropy(number).draw(96))
    atheris.Setup([sys.argv[0], str(args.input or folder / "corpus"), *flags], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()

"""Every message of a sealed set-up, worked out again from the members' inputs and coins.

This is a comparison of bytes on one run. It is no proof: nothing in set-up is a symbol.
"""

import hashlib
import hmac
import re
from collections.abc import Iterable, Iterator, Mapping
from math import prod
from typing import Any

import private_set_intersection.python as openmined
from attrs import asdict
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from msgspec import msgpack

from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure._core.protocol.approval import Approval, Standing
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.wire import pack

_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551

Pair = tuple[str, str]
Phase = tuple[str, dict[Pair, dict[str, Any]]]  # a kind, and its body from one party to another


def mac(key: bytes, *parts: str) -> bytes:
    encoded = [part.encode(errors="surrogatepass") for part in parts]
    return hmac.digest(key, b"".join([len(each).to_bytes(4) + each for each in encoded]), "sha256")


def pin(declared: Mapping[str, Any]) -> bytes:
    """What an owner accepts: the stamp, and all of the declaration but its own handles."""
    rest = msgpack.encode({**declared, "targets": [], "evidence": []})
    return bytes(declared["stamp"] + hashlib.sha256(rest).digest())


def _steering(own: PartyInput, copy: Approval) -> bytes:
    """All of the asker's input but what cannot move an answer, so that a new setting counts."""
    idle = {"grants", "budgets", "questions", "max_values", "renewal"}
    idle |= {"coarsen", "observation_secret"}  # the tables are rounded already
    idle |= {"max_answers", "max_answers_per_day", "max_bits_per_answer", "key_to"}
    idle |= set() if copy.keyed else {"columns"}
    terms = {"targets": sorted(copy.targets), "evidence": sorted(copy.evidence)}
    given = asdict(own, recurse=False) | asdict(copy, recurse=False) | terms
    given["network"] = own.network.states, own.network.tables  # its levels only read evidence
    return pack([value for name, value in given.items() if name not in idle])


_STEP = re.compile(r".+ \(noisy-max step [0-9]+\)")  # such a name is never offered


class SetUps:
    """Remembers the keys and stamps that may last from one set-up to the next."""

    def __init__(self) -> None:
        self._offered: dict[Pair, list[str]] = {}
        self._entered: dict[str, object] = {}
        self._links: dict[Pair, bytes] = {}
        self._keys: dict[tuple[str, tuple[str, ...]], bytes] = {}  # by name and owners
        self._stamps: dict[str, dict[str, Any]] = {}  # by asker and id, with what each is for
        self._standings: dict[tuple[str, str, str], Standing] = {}  # by party, asker and id

    def phases(
        self, ready: Mapping[str, Prepared], coins: Mapping[str, list[bytes]]
    ) -> Iterator[Phase]:
        """Each of `coins` is used once, in turn."""
        self._ready, self._coins = ready, coins
        config = self._config = next(iter(ready.values())).config
        self._spelling = {
            p: {self._fold(n): n for n in ready[p].own.network.states} for p in config.parties
        }
        pairs = [(p, q) for p in config.parties for q in config.parties if p != q]
        self._offered = {
            (p, q): sorted(
                n
                for n in self._spelling[p]
                if q in self._consent(p, n, [q]) and not _STEP.fullmatch(n)
            )
            for p, q in pairs
        }
        # A party intersects again only if its names or consent have changed. Peers see that.
        before, self._entered = self._entered, {p: self._entering(p) for p in config.parties}
        again = {party for party in config.parties if before.get(party) != self._entered[party]}
        yield from self._intersection(
            [pair for pair in pairs if again & {*pair} or pair not in self._links]
        )
        common = {(p, q): sorted({*self._offered[p, q]} & {*self._offered[q, p]}) for p, q in pairs}
        owners = {
            (p, name): tuple(
                sorted([p, *[q for q in config.parties if name in common.get((p, q), ())]])
            )
            for p, names in self._spelling.items()
            for name in sorted(names)
        }
        led = [(name, own) for (party, name), own in owners.items() if own[0] == party]
        away = {each: key for each, key in self._keys.items() if each[1][0] not in config.parties}
        self._keys = {each: self._keys.get(each) or self._draw(each[1][0], 32) for each in led}
        self._keys |= away  # a party that has left still has the keys that it drew
        self._owners = owners
        linked = {pair: names for pair, names in common.items() if names}
        yield (
            "HandleKeys",
            {pair: self._handle_keys(pair[0], names) for pair, names in linked.items()},
        )
        yield (
            "Terms",
            {
                (p, q): {"terms": [self._term(p, n) for n in names]}
                for (p, q), names in linked.items()
            },
        )
        asking = {p for p in config.parties if any(q.asker == p for q in ready[p].own.questions)}
        yield (
            "Grants",
            {
                (p, q): {"box": self._box(p, q, self._grants(p, q))}
                | ({"asks": True} if p in asking else {})
                for p, q in sorted(pairs)
            },
        )
        stamps = {p: self._questions(p) for p in config.parties}
        self._declared = {(p, q): [self._part(p, each, q) for each in stamps[p]] for p, q in pairs}
        asked = [(p, q) for p, q in sorted(pairs) if p in asking]
        yield "Questions", {pair: {"box": self._box(*pair, self._declared[pair])} for pair in asked}

    def kept_wrongly(self, unused: Iterable[bytes]) -> Iterator[Pair]:
        """Each party that ends with other state than is declared, and how. No message shows it.

        `unused` are the draws that went into no message.
        """
        for (party, name), owners in self._owners.items():
            handle, own = self._handle(party, name), self._ready[party]
            entry = own.directory.get(handle)
            if entry is None or list(entry.states) != self._common_states(party, name):
                yield party, "it has other handles or another order of states than is declared"
            elif own.tables[handle].askers != {*owners, *self._granted(party, name)}:
                yield party, "it lets others name a variable than its owners have granted"
        fresh = {int.from_bytes(each) / 256 ** len(each) for each in unused if len(each) >= 6}
        before, self._standings = self._standings, {}
        for party, own in self._ready.items():
            for now in [each for each in own.questions if each.copy.asker != party]:
                self._standings[key := (party, now.copy.asker, now.copy.id)] = now
                was, sent = before.get(key), self._declared[now.copy.asker, party]
                declared = next((each for each in sent if each["id"] == now.copy.id), None)
                declared = declared and declared | {"variants": float(declared["variants"])}
                if msgpack.encode(now.declared) != msgpack.encode(declared):
                    yield party, "it keeps another declaration than the asker has sent"
                if was is None or was.copy.renewal < now.copy.renewal:
                    if declared and now.accepted != pin(declared):
                        yield party, "its approval does not pin the whole declaration"
                    if now.offset not in fresh:
                        yield party, "the offset of a new approval is not 48 fresh random bits"
                    fresh.discard(now.offset)
                elif was.accepted not in (b"", now.accepted):
                    yield party, "it accepts a changed question that it has not renewed"
                elif was.offset != now.offset:
                    yield party, "it changes the offset of an approval that it has not renewed"

    def _entering(self, party: str) -> object:
        shareable, names = self._ready[party].own.shareable, self._spelling[party].items()
        consent = {n: shareable is None or sorted(shareable.get(own, ())) for n, own in names}
        return consent, self._config.exact_names

    def _intersection(self, pairs: list[Pair]) -> Iterator[Phase]:
        sets, boxes = {}, {}
        for party in self._config.parties:
            size = min(
                self._config.max_variables,
                max(16, 1 << (len(self._spelling[party]) - 1).bit_length()),
            )
            for names in {tuple(self._offered[pair]): None for pair in pairs if pair[0] == party}:
                sets[party, names] = self._blinded(party, names, size) if names else (None, [], [])
            boxes[party] = X25519PrivateKey.from_private_bytes(self._draw(party, 32))
        own = {pair: sets[pair[0], tuple(self._offered[pair])] for pair in pairs}
        yield (
            "PsiOffer",
            {
                (p, q): {
                    "server_set": b"".join(sorted(held)),
                    "request": b"".join(asked),
                    "public_key": boxes[p].public_key().public_bytes_raw(),
                }
                for (p, q), (_, held, asked) in own.items()
            },
        )
        responses = {}
        for p, q in pairs:
            self._links[p, q] = mac(boxes[p].exchange(boxes[q].public_key()), "box")
            server, asked = own[p, q][0], own[q, p][2]
            request = openmined.Request(reveal_intersection=True, encrypted_elements=asked)
            points = server.ProcessRequest(request).encrypted_elements if server and asked else []
            responses[p, q] = {"response": b"".join(points)}
        yield "PsiResponse", responses

    def _blinded(self, party: str, names: tuple[str, ...], size: int) -> tuple[Any, Any, Any]:
        filler = self._draw(party, 32).hex()
        items = [f"item:{name.encode(errors='surrogatepass').hex()}" for name in names]
        items += [f"pad:{filler}:{n}" for n in range(len(items), size)]
        client, server = (
            side.CreateFromKey(
                (int.from_bytes(self._draw(party, 48)) % (_P256_ORDER - 1) + 1).to_bytes(32), True
            )
            for side in (openmined.client, openmined.server)
        )
        held = server.CreateSetupMessage(0.0, size, items, openmined.DataStructure.RAW).raw
        return server, held.encrypted_elements, client.CreateRequest(items).encrypted_elements

    def _handle_keys(self, party: str, names: list[str]) -> dict[str, Any]:
        keys = [self._key(party, name) for name in names if self._owners[party, name][0] == party]
        if self._ready[party].own.shareable is None:
            return {"keys": keys}
        return {
            "keys": keys,
            "consents": [sorted(self._consent(party, name, [])) for name in names],
        }

    def _term(self, party: str, name: str) -> dict[str, Any]:
        own, spelling = self._ready[party].own, self._spelling[party][name]
        return {
            "variable": self._handle(party, name),
            "states": sorted(self._states(party, name)),
            "weight": float(own.table_weights.get(spelling, own.weight)),
            "granted": sorted(own.grants.get(spelling, ())),
            "shown_as_parent": [],
        }

    def _grants(self, party: str, peer: str) -> list[dict[str, Any]]:
        grants = [
            {
                "variable": self._handle(party, name),
                "name": spelling,
                "states": self._common_states(party, name),
                "listed": list(self._states(party, name).values()),
                "owners": self._owners[party, name],
            }
            for name, spelling in self._spelling[party].items()
            if peer in self._granted(party, name)
        ]
        return sorted(grants, key=lambda grant: str(grant["variable"]))

    def _granted(self, party: str, name: str) -> set[str]:
        owners = self._owners[party, name]
        lists = [self._ready[p].own.grants.get(self._spelling[p][name], ()) for p in owners]
        return set(lists[0]).intersection(*lists)

    def _questions(self, party: str) -> list[dict[str, Any]]:
        """A stamp lasts exactly while the asker's input and its targets' handles stay the same."""
        prepared, found = self._ready[party], []
        before, self._stamps[party] = self._stamps.get(party, {}), {}
        for copy in [copy for copy in prepared.own.questions if copy.asker == party]:
            targets, evidence, columns = (
                sorted([prepared.handles[self._fold(name)] for name in names])
                for names in (copy.targets, copy.evidence, prepared.own.columns * copy.keyed)
            )
            steering = _steering(prepared.own, copy), self._config.exact_names
            named = {name: prepared.handles[name] for name in map(self._fold, copy.targets)}
            handles = {(name, prepared.directory[h].owners): h for name, h in named.items()}
            stamp, was, had = before.get(copy.id, (b"", None, {}))
            if was != steering or any(had.get(name, h) != h for name, h in handles.items()):
                stamp = self._draw(party, 32)
            self._stamps[party][copy.id] = stamp, steering, handles
            variants = prod([prepared.size(h) + 1.0 for h in sorted({*evidence, *columns})])
            found.append(
                {
                    "id": copy.id,
                    "stamp": stamp,
                    "targets": targets,
                    "evidence": evidence,
                    "keyed": copy.keyed,
                    "rounding": copy.rounding,
                    "variants": min(variants, 1e300),
                    "free_values": prod(map(prepared.size, targets)) - 1,
                    "precision": copy.precision,
                }
            )
        return found

    def _part(self, party: str, question: dict[str, Any], peer: str) -> dict[str, Any]:
        own = {self._handle(peer, name) for name in self._spelling[peer]}
        copies = [copy for copy in self._ready[party].own.questions if copy.asker == party]
        (key_to,) = [copy.key_to for copy in copies if copy.id == question["id"]]
        part = {key: sorted(own & {*question[key]}) for key in ("targets", "evidence")}
        return question | part | {"keyed": question["keyed"] and (key_to is None or peer in key_to)}

    def _box(self, party: str, peer: str, content: list[dict[str, Any]]) -> bytes:
        if not content:
            return b""
        nonce, plain = self._draw(party, 12), msgpack.encode(content) + b"\x80"
        padded = plain + bytes(-len(plain) % 256)
        return nonce + ChaCha20Poly1305(self._links[party, peer]).encrypt(
            nonce, padded, party.encode()
        )

    def _consent(self, party: str, name: str, default: list[str]) -> Any:
        shareable = self._ready[party].own.shareable
        if gate_of(self._spelling[party][name]):  # a step of a noisy-max is never offered
            return ()
        return default if shareable is None else shareable.get(self._spelling[party][name], ())

    def _states(self, party: str, name: str) -> dict[str, str]:
        states, key = (
            self._ready[party].own.network.states[self._spelling[party][name]],
            self._key(party, name),
        )
        return {mac(key, "state", self._fold(state))[:12].hex(): state for state in states}

    def _common_states(self, party: str, name: str) -> list[str]:
        own = self._states(party, name)
        return [
            own[h]
            for h in sorted(
                set(own).intersection(*[self._states(p, name) for p in self._owners[party, name]])
            )
        ]

    def _handle(self, party: str, name: str) -> str:
        return mac(self._key(party, name), "variable", name)[:12].hex()

    def _key(self, party: str, name: str) -> bytes:
        return self._keys[name, self._owners[party, name]]

    def _fold(self, name: str) -> str:
        return fold(name, self._config.exact_names)

    def _draw(self, party: str, size: int) -> bytes:
        """If the party drew no such bytes, these match nothing that it sent."""
        coins = self._coins[party]
        return coins.pop(0) if coins and len(coins[0]) == size else b"\xa5" * size

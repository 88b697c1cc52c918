"""A proof's outcome as text, JSON and JUnit XML. None holds a secret's value."""

import json

import attrs

from audits.common.words import printable
from audits.reports.junit_xml import Case, junit_xml
from audits.results.prove import VERSION, Proof, Unproved

PROVED = (
    "In the queries that were run, one semi-honest member receives only declared facts, uniformly "
    "random bytes and its own answers. That holds for all tables with the declared extents, all "
    "evidence and all random bytes.",
    "A holder sends only the metered bits of the answer, and values under pads of its own drawing.",
    "No host keeps anything from a query, apart from its ledger and the names of closed sessions.",
    "In set-up, the values of a table decide nothing but its extent, and whether a stamp changes.",
)
TESTED = (
    "Set-up sends the bytes that its specification works out, on the runs at hand.",
    "Each party shares the right factors, and rounds and randomises its input as declared, on the "
    "values at hand.",
    "In the built-in federations, a holder stops if a meter or the plan's digest is changed.",
)
NOT_COVERED = (
    "The proof does not cover nodes, drivers, the kernel, timing, or what answers imply.",
    "It does not cover the inside of set intersection, or of oblivious transfer.",
    "It does not cover a fault with no branch that only other names or larger sizes set off.",
)
SCOPE = " ".join([*PROVED, "Only tested:", *TESTED, *NOT_COVERED])

_LABELS = {"leak": "LEAK", "unproved": "NOT PROVED", "drift": "DRIFT"}
_ADVICE = {
    "leak": "LEAK: a member can learn about a secret. Change the code that sends the message.",
    "unproved": "NOT PROVED: the code does something that the prover cannot justify. Treat it as a "
    "leak until you have found all that it depends on, and have shown that its recipient may know "
    "that.",
    "drift": "DRIFT: a message has a new field, and it stayed the same in paired runs that differ "
    "in a secret. If it follows from public settings alone, state it in audits/prove/spec.",
}
_UNTAKEN = (
    "No built-in federation took these ways through the code, so a leak could wait on one. Add a "
    "query that takes each to audits/prove/built_in.py. List one in audits/prove/excused.txt only "
    "if it depends on nothing that another member may not know."
)


def as_text(proof: Proof) -> str:
    lines, federation = [], None
    for view in proof.views:
        if view.federation != federation:
            lines.append(federation := view.federation)
        outcome = f"proved: {view.messages} messages, {view.padded} random values"
        lines.append(f"  {view.member:12} {_labelled(view.finding) if view.finding else outcome}")
    lines += map(_labelled, proof.shown)
    lines += [
        f"NOT PROVED: the lemma on {name}" for name, holds in proof.lemmas.items() if not holds
    ]
    lines += [f"NOT PROVED: {way}" for way in proof.untaken]
    lines += [f"note: {each} every time, unlike in the specification" for each in proof.reordered]
    proved = sum([view.proved for view in proof.views])
    queries = f"{proof.queries} queries ({proof.refused} refused)"
    lines.append(f"{proved} of {len(proof.views)} views proved, over {queries}.")
    kinds = {each.kind for each in [*[view.finding for view in proof.views], *proof.shown] if each}
    lines += [advice for kind, advice in _ADVICE.items() if kind in kinds]
    lines += [_UNTAKEN] * bool(proof.untaken)
    if proof.proved and proof.error_bits is not None:
        lines.append(
            f"In each query, the arithmetic's error is at most 2^-{proof.error_bits}, and the "
            f"chance of a wrap-around at most 2^-{proof.wrap_around_bits}."
        )
    if proof.proved:
        for title, claims in ("Proved", PROVED), ("Tested", TESTED), ("Not covered", NOT_COVERED):
            lines += [f"{title}:", *[f"  {claim}" for claim in claims]]
        lines.append(f"The certificate's digest is {proof.certificate['digest']}.")
    return "\n".join(map(printable, lines))


def as_json(proof: Proof) -> str:
    fields = attrs.asdict(proof, filter=lambda field, _: field.name != "certificate")
    for view, each in zip(proof.views, fields["views"], strict=True):
        each["proved"] = view.proved
    fields["digest"] = proof.certificate["digest"] if proof.proved else None
    return json.dumps({"version": VERSION, "proved": proof.proved, **fields, "scope": SCOPE})


def as_junit(proof: Proof) -> str:
    cases = [_case(view.federation, view.member, view.finding) for view in proof.views]
    cases += [_case("paired runs", each.place, each) for each in proof.shown]
    for name, holds in proof.lemmas.items():
        failure = Case("lemmas", name, "failure", "z3 did not prove it", "not proved")
        cases.append(Case("lemmas", name) if holds else failure)
    cases += [Case("untaken ways", w, "failure", w, "not proved", _UNTAKEN) for w in proof.untaken]
    return junit_xml("ccbnet-audit prove", cases)


def _labelled(finding: Unproved) -> str:
    return f"{_LABELS[finding.kind]}: {finding}"


def _case(suite: str, name: str, finding: Unproved | None) -> Case:
    if finding is None:
        return Case(suite, name)
    kind = finding.kind
    return Case(suite, name, "failure", str(finding), _LABELS[kind].lower(), _ADVICE[kind])

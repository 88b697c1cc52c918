"""A proof's outcome as text, JSON and JUnit XML. None holds a secret's value."""

import json

import attrs

from audits.common.words import printable
from audits.reports.junit_xml import Case, junit_xml
from audits.results.prove import VERSION, Proof

SCOPE = (
    "A proof covers these queries and shapes, for all values and all random bytes, against one "
    "semi-honest member. Set-up is compared with its specification, and not proved. Nodes, "
    "drivers, timing and what answers imply are not covered. "
    "The manual's page on proofs lists what is assumed and trusted."
)


def as_text(proof: Proof) -> str:
    lines, federation = [], None
    for view in proof.views:
        if view.federation != federation:
            lines.append(federation := view.federation)
        outcome = f"proved: {view.messages} messages, {view.padded} random values"
        lines.append(
            f"  {view.member:12} {f'NOT PROVED: {view.finding}' if view.finding else outcome}"
        )
    lines += [
        f"NOT PROVED: the lemma on {name}" for name, holds in proof.lemmas.items() if not holds
    ]
    lines += [f"NOT PROVED: {way} in any built-in federation" for way in proof.untaken]
    proved = sum([view.proved for view in proof.views])
    queries = f"{proof.queries} queries ({proof.refused} refused)"
    lines.append(f"{proved} of {len(proof.views)} views proved, over {queries}.")
    if proof.proved and proof.error_bits is not None:
        lines.append(
            f"In each query, the arithmetic's error is at most 2^-{proof.error_bits}, and the "
            f"chance of a wrap-around at most 2^-{proof.wrap_around_bits}."
        )
    return "\n".join(map(printable, lines + [SCOPE] * bool(proved)))


def as_json(proof: Proof) -> str:
    fields = attrs.asdict(proof, filter=lambda field, _: field.name != "certificate")
    for view, each in zip(proof.views, fields["views"], strict=True):
        each["proved"] = view.proved
    return json.dumps({"version": VERSION, "proved": proof.proved, **fields, "scope": SCOPE})


def as_junit(proof: Proof) -> str:
    cases = [(v.federation, v.member, str(v.finding or "")) for v in proof.views]
    for name, holds in proof.lemmas.items():
        cases.append(("lemmas", name, "" if holds else "z3 did not prove it"))
    cases += [("untaken ways", way, way) for way in proof.untaken]
    return junit_xml("ccbnet-audit prove", [_case(*case) for case in cases])


def _case(suite: str, name: str, failure: str) -> Case:
    return Case(suite, name, "failure" if failure else "passed", failure, "not proved")

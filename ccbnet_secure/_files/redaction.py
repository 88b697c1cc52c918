"""What a transcript may show to an outsider: who sent which kind of message to whom, and when.

A node signs the chain of these records too, without writing it. So anybody who has the transcript
can write the redacted one, and it still bears the node's signature. For that, what this file keeps
of a record must never change within a version of the format.

It keeps no digest of what it leaves out: a request holds so little besides its key that anybody
could try keys until the digest matched.
"""

from ccbnet_secure._files.chain import Record

FORMAT = "ccbnet-redacted-transcript"
VERSION = 1

_KEPT = {
    "start": ("protocol", "software", "party", "certificate"),
    "began": ("time", "session", "config"),
    "restored": ("time", "epoch"),
    "asked": ("time", "session"),
    "consulted": (),
    "sent": ("header",),
    "received": ("header",),
    "output": ("session",),
    "closed": ("time", "session"),
}


def redacted(record: Record) -> Record:
    """Only what is listed is kept, so a field that a later release adds stays out."""
    kind = record["type"]
    kept = {"type": kind} | ({"format": FORMAT, "version": VERSION} if kind == "start" else {})
    kept |= {name: record[name] for name in _KEPT[kind] if name in record}
    if kind == "restored":
        kept["config"] = record["prepared"]["config"]
    if kind == "asked" and (cases := record["question"].get("cases")):
        kept["rows"] = len(cases)
    if kind in ("sent", "received") and record["message"].get("approval"):
        kept["approved"] = True
    return kept

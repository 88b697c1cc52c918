"""Edits to a transcript by someone who knows the format and recomputes every hash."""

import hashlib
import json


def records_of(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def rewrite(path, records):
    """Follows docs/reference/transcripts.md, and shares no code with the writer."""
    previous, lines = "", []
    for number, record in enumerate(records, 1):
        fields = {key: value for key, value in record.items() if key != "hash"} | {"line": number}
        text = json.dumps(fields, separators=(",", ":"))
        previous = hashlib.sha256((previous + text).encode()).hexdigest()
        lines.append(json.dumps(fields | {"hash": previous}))
    path.write_text("\n".join(lines) + "\n")


def find(records, type_, kind=None, **header):
    """The index of the first such record; its line is one more."""
    wanted = {**header, "kind": kind} if kind else header
    return next(
        index
        for index, record in enumerate(records)
        if record["type"] == type_ and wanted.items() <= record.get("header", {}).items()
    )

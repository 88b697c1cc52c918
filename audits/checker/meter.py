"""What bounds a member that cheats: the holders send no more of the output than the meter says."""

from math import prod
from typing import Any

from audits.checker.circuit import OUTPUT_BITS
from audits.checker.terms import Terms, need


def check_meter(terms: Terms, query: dict[str, Any]) -> None:
    """Each holder sends the low bits of each entry of its share, and one bit of each verdict."""
    layout, rounding = query["layout"], query["rounding"]
    entries = prod([layout["sizes"][axis] for axis in layout["targets"]])
    one = 1 << OUTPUT_BITS + (entries - 1).bit_length()
    if rounding["most_probable"] or rounding["digits"] is not None:
        one = 1 if rounding["most_probable"] else 10 ** rounding["digits"]
    rows, bits = (query["cases"] or {"rows": 1})["rows"], one.bit_length()
    need(query["meter"] == {"rows": rows, "entries": entries, "bits": bits}, "its meter is wrong")
    edge, end = 8 * rows * entries, 8 * rows * (entries + 2)
    for share, sent in zip(query["answer"], query["sent"], strict=True):
        for at, span, width in zip(sent, [(0, edge), (edge, end)], [bits, 1], strict=True):
            op, _, inputs, parameters = terms.all[at]
            cut = op == "pack" and [*parameters] == [width] and terms.pieces[inputs[0]]
            need(cut == [(share, *span)], "a holder sends more of its share than the meter allows")

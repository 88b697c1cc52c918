"""How large a certificate may be. A small file can describe a huge run, so sizes are checked first.

Each limit is above what the prover writes for the largest query that it takes.
"""

from typing import Any

FILE_BYTES = 2**26
TERM_BYTES = 2**29  # of one term
CONSTANT_BYTES = 2**28  # of all constants of a federation, unpacked
PIECES = 2**22  # into which all joins of a federation are cut
BOOKKEEPING_BITS = 2**33  # terms times stretches of random bytes
PRODUCTS = 2**26  # in one term, or in one product of the circuit
NUMBER_BITS = 2**17  # of any ring, format, range or shift


class TooLarge(Exception):
    """The checker did not read the certificate, so it neither accepts nor rejects it."""


def at_most(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise TooLarge(f"it has more than {limit:,} {what}")


def check_numbers(query: dict[str, Any]) -> None:
    """The circuit raises 2 to the power of each of these."""
    bits = [query["top"], query["range"], query["step"], query["rounding"]["digits"] or 0]
    bits += query["comparisons"]
    bits += [number for each in (*query["formats"], *query["extents"]) for number in each]
    at_most((query.get("cases") or {"rows": 1})["rows"], 2**16, "rows in a batch")
    ladders = list(query["ladders"])
    for ladder in ladders:  # grows
        bits += [ladder["ring"], ladder["fraction"], len(ladder["steps"])]
        bits += [dropped for _, dropped in ladder["steps"]]
        ladders += [ladder["rough"]] if ladder.get("rough") else []
    at_most(max(map(abs, bits)), NUMBER_BITS, "bits in a number")

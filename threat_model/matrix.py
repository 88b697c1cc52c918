"""What each attack gets under each profile and defence, on the example federation with `GRANTS`.

A cell counts the audit's results by kind. The example has two shared variables, and so four
(attacker, victim, table) triples. A test measures every cell. The attacks `ON_KEYS` run with
`OBSERVATIONS`, and their cells count the results of the fab against the vendor. `approved-only`
exists in sealed alone, and runs with the question and `shareable` of the example's approved.toml.
"""

GRANTS = {  # each party may name the other's parents of the shared variables
    "fab": {"Etch": ["vendor"], "Anneal": ["vendor"]},
    "vendor": {"ChuckWear": ["fab"], "LensHeating": ["fab"]},
}
OBSERVATIONS = {
    "vendor": {
        "lot-17": {"ChuckWear": "abraded", "LensHeating": "drifting"},
        "lot-18": {"ChuckWear": "pristine"},
    }
}
ON_KEYS = ("bystander", "key-existence", "row-reading")
NONE = "none"
COLUMNS = (
    NONE,
    "outsider-combiner",
    "rate-limit=0",
    "product",
    "min-owners=3",
    "answer-budget=0",
    "answer-budget=1",
    "blur=0.5",
    "approved-only",
)


def columns(profile: str) -> tuple[str, ...]:
    return COLUMNS if profile == "sealed" else COLUMNS[:-1]


Cell = dict[str, int]
Row = dict[str, Cell]  # the cell without a defence, and those that a defence changes

_RECOVERED, _BLOCKED, _FAILED = {"recovered": 4}, {"blocked": 4}, {"failed": 4}
_BLURRED: Row = {"blur=0.5": {"approximate": 4}}
_JOINT: Row = {
    NONE: _RECOVERED,
    "min-owners=3": _BLOCKED,
    "answer-budget=0": _BLOCKED,
    "answer-budget=1": {"part": 4},
    **_BLURRED,
}
_FIXING: Row = {**_JOINT, "rate-limit=0": _BLOCKED}
_FITTING: Row = {**_FIXING, "answer-budget=1": _BLOCKED}
_NAMES: Row = {NONE: {"name": 2}}
_NOTHING: Row = {NONE: {"failed": 1}}
_KEYS_REFUSED: Row = {"answer-budget=0": {"blocked": 1}, "answer-budget=1": {"blocked": 1}}
_ROW_EXISTS: Row = {NONE: {"observation": 1}, **_KEYS_REFUSED}
_ROW_READ: Row = {NONE: {"observation": 2}, **_KEYS_REFUSED}
_NO_QUESTION: Row = {NONE: {"not-applicable": 4}}

_PAPER: dict[str, Row] = {
    "cabn-inversion": {NONE: {"not-applicable": 4}},
    "parent-fixing": _FIXING,
    "share-harvest": {NONE: _RECOVERED, "answer-budget=0": _BLOCKED, **_BLURRED},
    "normaliser-inversion": {NONE: {"recovered": 3, "candidates": 1}, **_BLURRED},
    "joint-query": _JOINT,
    "leftover-reading": {NONE: _RECOVERED, "answer-budget=0": {"blocked": 2}, **_BLURRED},
    "name-probing": _NAMES,
    "bystander": _NOTHING,
    "key-existence": _ROW_EXISTS,
    "row-reading": _ROW_READ,
    "model-steering": _NO_QUESTION,
    "table-fitting": _FITTING,
}
_ROWS: dict[str, dict[str, Row]] = {
    "paper": _PAPER,
    "paper-j": {
        **_PAPER,
        "cabn-inversion": {
            NONE: {"recovered": 2, "not-applicable": 2},
            "outsider-combiner": {"aggregate": 4, "blocked": 4},
            "blur=0.5": {"approximate": 2, "not-applicable": 2},
        },
        # No party refuses itself, and the combiner's own reply has the combined tables.
        "share-harvest": {
            **_PAPER["share-harvest"],
            "answer-budget=0": {"recovered": 2, "blocked": 2},
        },
    },
    "sealed": {
        "cabn-inversion": {NONE: _FAILED},
        "parent-fixing": {**_FIXING, "approved-only": _BLOCKED},
        "share-harvest": {
            NONE: _FAILED,
            "answer-budget=0": _BLOCKED,
            "approved-only": {"failed": 2, "blocked": 2},
        },
        "normaliser-inversion": {NONE: _FAILED},
        "joint-query": {
            **_JOINT,
            "rate-limit=0": {"recovered": 2, "blocked": 2},
            "approved-only": _BLOCKED,
        },
        "leftover-reading": {NONE: {"structure": 4}},
        "name-probing": {**_NAMES, "approved-only": {"failed": 2, "not-applicable": 2}},
        "bystander": _NOTHING,
        "key-existence": _ROW_EXISTS,
        "row-reading": {**_ROW_READ, "answer-budget=1": _ROW_READ[NONE]},
        "model-steering": {
            **_NO_QUESTION,
            "approved-only": {"approximate": 4, "not-applicable": 2},
        },
        "table-fitting": {**_FITTING, "approved-only": _BLOCKED},
    },
}

MATRIX: dict[tuple[str, str, str], Cell] = {
    (profile, attack, defence): row.get(defence, row[NONE])
    for profile, rows in _ROWS.items()
    for attack, row in rows.items()
    for defence in columns(profile)
}

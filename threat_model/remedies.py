"""What to do about each attack, in steps, so that a report can leave out those already taken."""

from collections.abc import Collection

from attrs import frozen


@frozen
class _Step:
    """Once `measure` is in place, `further` takes the place of `advice`."""

    measure: str
    advice: str
    further: str = ""


_SEALED = _Step("sealed", "Use the sealed profile.")
_BLUR = _Step("blur", "blur hides a table, but spoils answers.", "A larger blur hides more.")
_ON_ANSWERS = (
    _SEALED,
    _Step(
        "approved-only",
        "Set approved-only, and check the approved questions with ccbnet-audit exposure.",
        "Give the approved questions fewer variables or digits.",
    ),
    _Step(
        "answer-budget",
        "An answer-budget below the table's number of free values protects it too.",
        "Lower answer-budget below the table's number of free values.",
    ),
    _Step("no-grants", "Grant fewer parents."),
    _BLUR,
)
_BROKEN = "This should not work under sealed: report it."
_ON_VIEWS = (
    _Step("sealed", "Use the sealed profile. Under the others only blur hides the table.", _BROKEN),
)
_STEPS = {
    "cabn-inversion": (
        _Step("sealed", "Use the sealed profile.", _BROKEN),
        _Step("outsider-combiner", "outsider-combiner stops this attack alone."),
    ),
    "parent-fixing": _ON_ANSWERS,
    "share-harvest": _ON_VIEWS,
    "normaliser-inversion": _ON_VIEWS,
    "joint-query": _ON_ANSWERS,
    "leftover-reading": (_SEALED, _Step("helper-dealer", "Seat a helper as the dealer.")),
    "name-probing": (
        _Step(
            "shareable",
            "List in shareable the variables that may be matched, and with whom.",
            "Take the variable out of shareable if its name is secret.",
        ),
    ),
    "aggregate-splitting": _ON_VIEWS,
    "bystander": (
        _Step("", "No profile should show this. Report it, and use no keys until it is fixed."),
    ),
    "key-existence": (
        _SEALED,
        _Step("", "No setting hides which keys have a row. Use no keys if that is a secret."),
    ),
    "row-reading": (
        _Step("", "Set observation_epsilon, or remove the columns that no answer needs."),
    ),
    "model-steering": (
        _Step("", "Set coarsen, and gate it with ccbnet-audit owner. Fewer digits only slow it."),
    ),
    "table-fitting": _ON_ANSWERS,
}


def remedy_for(attack: str, measures: Collection[str] = ()) -> str:
    """`measures` are the profile, the defences, and any of no-grants, shareable, helper-dealer."""
    steps = _ON_ANSWERS if attack == "exposure" else _STEPS.get(attack, ())
    texts = (step.further if step.measure in measures else step.advice for step in steps)
    return " ".join(filter(None, texts))


REMEDIES = {attack: remedy_for(attack) for attack in _STEPS}
"""What an owner can do against each attack, by the attack's id."""

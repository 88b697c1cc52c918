"""One working day of a small federation, and the secrets that a second world changes in it.

The fab and the vendor hold the shares, and the buyer has no seat. Variables have long names, so
that a search of the bytes can find one that goes astray.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from attrs import evolve, field, frozen

from audits.common.models import model
from ccbnet_secure._core.protocol.approval import Approval, Rounding
from ccbnet_secure._simulation.blueprint import Blueprint

WITH_DEALER = ("fab", "vendor", "helper")


@frozen(eq=False, repr=False)
class Step:
    """A call that `party` makes on its `NodeClient`, or the same on a `Federation`.

    For "restart", all nodes restart, the party with a new model. Then the one that the option
    `called_by` names calls for a set-up, and so receives the receipts.
    """

    party: str
    action: Literal["query", "query_frame", "marginals", "update", "status", "observe", "restart"]
    arguments: Sequence[Any] = ()
    options: Mapping[str, Any] = field(factory=dict)


@frozen(eq=False, repr=False)
class Scene:
    blueprint: Blueprint
    steps: Sequence[Step]


@frozen(eq=False, repr=False)
class Secrets:
    """The first world's. Each second world changes one of them."""

    pressure: Sequence[float] = (0.3,)
    scrapped_if: str = "s1"
    yields: str = "s0"
    granted_state: str = "s0"
    typed_order: int = 1
    weights: Sequence[float] = (0.9, 0.3)
    faint: float = 0.5
    variant: Mapping[str, str] = {"Pressure": "s0", "Sensors": "s1"}
    rows: Sequence[tuple[str, str | None]] = (("s0", "s0"), ("s1", None), ("s0", "s1"))
    key: str = "lot-one"
    sensors: Sequence[float] = (0.2, 0.7, 0.4)
    alarming: Sequence[float] = (0.1, 0.6)
    overlay: Sequence[float] = (0.0, 0.3)
    only_on_the_lost_state: bool = False
    wearing_states: int = 2
    row: Mapping[str, str] = {"Alarming": "s0", "Coating": "s1"}
    keys: Sequence[str] = ("lot-one", "lot-two")
    private_name: str = "Lacquer"
    more_variables: str = ""
    private_weight: float = 1.0
    relearned: str = "Sensors"
    disputed_name: str = "Finishing"


@frozen(eq=False, repr=False)
class Secret:
    """No message to one of the `viewers` may depend on this `change`.

    The exceptions are the fields that match `declared`, as `Message.field`.
    """

    words: str
    viewers: tuple[str, ...]
    change: Mapping[str, Any]
    declared: str = ""


def _of_the_fab(words: str, *viewers: str, **change: Any) -> Secret:
    return Secret(words, viewers or ("vendor", "buyer", "helper"), change)


def _of_the_vendor(words: str, *viewers: str, **change: Any) -> Secret:
    return Secret(words, viewers or ("fab", "buyer", "helper"), change)


SECRETS = (
    _of_the_fab("the values of the asker's table", pressure=(0.6,)),
    _of_the_fab("the state of the asker's private evidence", yields="s1"),
    _of_the_fab("the state of granted evidence", "buyer", "helper", granted_state="s1"),
    _of_the_fab("the order in which the asker typed its evidence", typed_order=-1),
    _of_the_fab("the asker's soft evidence", weights=(1e-4, 1.0)),
    _of_the_fab("which state an answer favours", weights=(1.0, 1e-4)),
    _of_the_fab("whether an earlier query was impossible", scrapped_if="s0"),
    _of_the_fab("the variant of an approved question", variant={"Sensors": "s0"}),
    _of_the_fab("whether an owner knows the asked state", variant={"Sensors": "s9"}),
    _of_the_fab("which rows of a batch are equal", rows=[("s0", "s0")] * 3),
    _of_the_fab("whether a row of a batch is impossible", rows=[("s2", "s0"), *Secrets().rows[1:]]),
    # This names the weights so as to run apart from the changes to them, whose answers it hides.
    _of_the_fab("whether a query was out of range", faint=1e-60, weights=Secrets().weights),
    _of_the_fab("the key of a query", "buyer", "helper", key="lot-two"),
    _of_the_vendor("the values of a private table", sensors=(0.6, 0.1, 0.8)),
    _of_the_vendor("whether a private table rules out an observed row", alarming=(0.0, 0.0)),
    _of_the_vendor("the values of a shared table", overlay=(0.0, 0.7)),
    _of_the_vendor("where a shared table has its zeros", only_on_the_lost_state=True),
    Secret(
        "the number of states of a private parent", ("buyer",), {"wearing_states": 3},
        r"Call\.formats\.\w+\.(bits|fraction)|\w+\.header\.depth",  # a rough measure of the plan
    ),
    _of_the_vendor("an observed state", row={"Alarming": "s1", "Coating": "s1"}),
    _of_the_vendor("whether a row has a gap", row={"Coating": "s1"}),
    _of_the_vendor("which keys have a row", keys=("lot-six", "lot-two", "lot-ten")),
    _of_the_vendor("the name of a private variable", private_name="Lapping"),
    _of_the_vendor("the number of private variables", more_variables=" Zincing|Coating"),
    _of_the_vendor("the weight of a private table", private_weight=3.0),
    _of_the_vendor("which table an update changed", relearned="Overlay"),
    _of_the_vendor("why others failed to set up", "fab", "helper", disputed_name="Fettling"),
)  # fmt: skip


def scene(secrets: Secrets, committee: tuple[str, ...]) -> Scene:
    """Each query is followed by another, in which anything that a host kept from it would show."""
    from pandas import DataFrame

    fab = model(
        "Pressure3 Overlay|Pressure Yields|Overlay Scrapped|Yields Humidity|Pressure",
        Pressure=secrets.pressure,
        Yields=[0.999, 0.001],
        Scrapped=[0.0, 0.0],
        Humidity=[0.3, 0.6, 0.0],
    )
    buyer = model("Overlay Returns|Overlay")
    disputing = model(f"Overlay Returns|Overlay {secrets.disputed_name}")
    disputing = evolve(disputing, states={**disputing.states, secrets.disputed_name: ("t0", "t1")})
    first, *others = secrets.keys
    rows = {first: secrets.row} | {key: {"Alarming": "s1", "Coating": "s0"} for key in others}
    question = ("Yields",), ("Pressure", "Humidity", "Sensors"), True, Rounding(2)
    blueprint = Blueprint(
        {"buyer": buyer, "fab": fab, "vendor": _vendor(secrets)},
        table_weights={"vendor": {"Sensors": secrets.private_weight}},
        expose={"vendor": {"Sensors": ["fab"]}},
        observations={"vendor": rows, "fab": {"lot-one": {"Scrapped": "s1"}, "lot-two": {}}},
        helpers=committee[2:],
        committee=committee,
        questions=(Approval("risk", "fab", *question, max_answers=100, key_to=("vendor",)),),
        budgets={"vendor": {"buyer": 1}},
    )
    stated = [("Yields", secrets.yields), ("Sensors", secrets.granted_state)]
    weights = dict(zip(("s0", "s1"), secrets.weights, strict=True))
    # Scrapped is never s0, so the evidence is as likely as the weight of s1.
    soft = {"likelihood": {"Yields": weights, "Scrapped": {"s0": 1.0, "s1": secrets.faint}}}
    frame = DataFrame(list(secrets.rows), columns=["Pressure", "Humidity"])
    lots = frame.assign(lot=["lot-one", "lot-two", "lot-one"])
    steps = [
        Step("fab", "query", ["Overlay", dict(stated[:: secrets.typed_order])]),
        Step("fab", "query", ["Overlay"], soft),
        Step("fab", "query", ["Overlay"], soft),
        Step("fab", "query", ["Overlay", {"Scrapped": secrets.scrapped_if}]),
        Step("fab", "query", ["Overlay", {"Scrapped": "s1"}], {"key": secrets.key}),
        Step("fab", "query", ["Yields", secrets.variant], {"key": "lot-one"}),
        Step("fab", "query_frame", ["Yields", lots], {"key_column": "lot"}),
        Step("fab", "query_frame", ["Overlay", frame[["Pressure"]]]),  # not approved
        Step("buyer", "query", ["Returns"]),
        Step("buyer", "query", ["Returns"]),  # past its budget
        Step("buyer", "status"),
        Step("vendor", "update", [_vendor(secrets, secrets.relearned)]),
        Step("vendor", "observe", [{"lot-six": {"Coating": "s0"}}]),
        Step("buyer", "update", [disputing]),  # the owners have no state in common
        Step("buyer", "restart", [disputing], {"called_by": "fab"}),
        Step("fab", "marginals", [["Overlay", "Pressure"], {"Yields": secrets.yields}]),
    ]
    return Scene(blueprint, steps)


def _vendor(secrets: Secrets, relearned: str = "") -> Any:
    """It has a state of Overlay that the others lack."""
    more = [0.5] * (secrets.wearing_states - 2)
    first_rows = {
        "Wearing": [0.4],
        "Overlay": [*secrets.overlay, *more],
        "Sensors": secrets.sensors,
        "Coating": [0.5],
        "Alarming": [*secrets.alarming, *more],
    }
    if relearned:
        first_rows[relearned] = [value / 2 for value in first_rows[relearned]]
    network = model(
        f"Wearing{secrets.wearing_states} Overlay3|Wearing Sensors|Overlay Alarming|Wearing "
        f"Coating {secrets.private_name} {secrets.disputed_name}{secrets.more_variables}",
        **first_rows,
    )
    if secrets.only_on_the_lost_state:
        values = network.tables["Overlay"].values.copy()
        values[:, 0] = 0.0, 0.0, 1.0
        table = evolve(network.tables["Overlay"], values=values)
        return evolve(network, tables={**network.tables, "Overlay": table})
    return network

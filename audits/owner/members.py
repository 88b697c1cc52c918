"""The sign-off: what each other member learns about the owner, if it colludes with nobody."""

from collections.abc import Iterable, Mapping

from audits.owner.position import limits_of
from audits.owner.set_up import OwnSetUp
from audits.owner.standing import Exposed
from audits.results.owner import Learner, OwnerQuestion, Standing
from ccbnet_secure._common.contribution import listed, matchable
from ccbnet_secure._core.protocol.approval import Approval


def learner(set_up: OwnSetUp, tables: Mapping[str, Exposed], member: str) -> Learner:
    config, seats = set_up.config, set_up.seats(member)
    party = member in config.parties
    approved = [copy for copy in set_up.own.questions if copy.asker == member]
    asks = party and bool(approved or not config.defences.approved_only)
    return Learner(
        member,
        ("party" if party else "helper", *[seat for seat in seats if seat != "planner"]),
        _tables(set_up, tables, member, asks),
        _rows(set_up, member) if asks else "It learns none of your observations.",
        _keys(set_up, member, asks),
        _structure(set_up, member, seats),
        _names(set_up, member) if party else "It learns none of your names.",
    )


def question(set_up: OwnSetUp, copy: Approval) -> OwnerQuestion:
    targets, evidence = listed(set_up.name, set_up.own, set_up.config, copy)
    digits = copy.rounding.digits
    answer = "exact" if digits is None else f"rounded to {digits} digit{'s' * (digits != 1)}"
    return OwnerQuestion(
        copy.id,
        copy.asker,
        tuple(sorted(targets)),
        tuple(sorted(evidence)),
        tuple(party for party in set_up.config.parties if copy.keyed_for(party)),
        "only the likeliest state" if copy.rounding.most_probable else answer,
        {} if copy.asker == set_up.name else limits_of(copy),
    )


def names(variables: Iterable[str]) -> str:
    *rest, last = sorted(variables) or ["none"]
    return f"{', '.join(rest)} and {last}" if rest else last


def _tables(set_up: OwnSetUp, tables: Mapping[str, Exposed], member: str, asks: bool) -> str:
    config, own = set_up.config, set_up.own
    if config.profile != "sealed":
        return (
            f"The messages of the profile {config.profile} do not hide tables, so assume that it "
            "learns your whole contribution."
        )
    if not asks:
        return "It may ask nothing, so it learns no entry of your tables."
    used, texts = set_up.used(member), []
    exposed = {variable for variable in used if tables[variable].standing is Standing.EXPOSED}
    rounded = {variable for variable in exposed if own.factor_of(variable)}
    if exposed - rounded:
        texts.append(f"Its answers may give away your exact tables of {names(exposed - rounded)}.")
    if rounded:
        texts.append(f"Its answers may give away your rounded tables of {names(rounded)}.")
    if used - exposed:
        texts.append(f"Its answers depend on sums over your tables of {names(used - exposed)}.")
    if not used:
        return "Its answers depend on none of your tables."
    if config.defences.approved_only:
        asked = names(copy.id for copy in own.questions if copy.asker == member)
        return " ".join([*texts, f"It may ask only what you approved: {asked}."])
    budget = own.budgets.get(member, config.defences.answer_budget)
    limit = "without limit" if budget is None else f"until it has {budget:,} values of a table"
    return " ".join([*texts, f"It may ask queries that you have not approved, {limit}."])


def _rows(set_up: OwnSetUp, member: str) -> str:
    columns, epsilon = set_up.keyed_columns(member), set_up.own.observation_epsilon
    if not columns:
        return "It learns none of your observations."
    how = "exactly" if epsilon is None else f"as randomised with an epsilon of {epsilon:g} a cell"
    return (
        f"For each key that it knows or guesses, it may learn your observations of {names(columns)}"
        f", {how}. It may also learn which of those cells are filled, and so whether the key has a "
        "row."
    )


def _keys(set_up: OwnSetUp, member: str, asks: bool) -> str:
    guesses = asks and bool(set_up.keyed_columns(member))
    return _keys_sent(set_up, member) + " It can test guessed keys: see Rows." * guesses


def _keys_sent(set_up: OwnSetUp, member: str) -> str:
    own = [copy for copy in set_up.own.questions if copy.asker == set_up.name]
    if member in set_up.config.responders and not set_up.config.defences.approved_only:
        return "It may receive the key of any unapproved query that you ask" + (
            f", and of {names(got)}." if (got := _keyed_to(set_up, own, member)) else "."
        )
    if got := _keyed_to(set_up, own, member):
        return f"It receives the key of each query that you ask under {names(got)}."
    return "It receives no key from your queries."


def _keyed_to(set_up: OwnSetUp, copies: list[Approval], member: str) -> list[str]:
    return [copy.id for copy in copies if member in set_up.key_recipients(copy)]


def _structure(set_up: OwnSetUp, member: str, seats: list[str]) -> str:
    if set_up.config.profile != "sealed":
        return "Assume that it learns the structure of your whole contribution."
    texts = []
    if "planner" in seats:
        texts.append(
            "It plans the queries, so it sees the shapes and extents of your factors, and which "
            "of them have observation columns behind them."
        )
    elif "holder" in seats:
        texts.append("As a holder, it sees the shapes and extents of the factors in each plan.")
    if member in set_up.config.parties:
        texts.append("As a party, it learns how large each query is, which hints at your shapes.")
        if matchable(set_up.own, member):
            texts.append(
                "It learns your number of variables up to a power of two, and your weight and "
                "states for each variable that matches."
            )
    return " ".join(texts) or "It has no seat, and learns none of your structure."


def _names(set_up: OwnSetUp, member: str) -> str:
    own, texts = set_up.own, []
    if own.shareable is None:
        texts.append("It can test a guess at any of your names, because you set no shareable.")
    elif shared := matchable(own, member):
        texts.append(f"It can confirm that you have {names(shared)}.")
    if granted := [variable for variable, to in own.grants.items() if member in to]:
        texts.append(f"It is told the names and states of {names(granted)}.")
    return " ".join(texts) or "It learns none of your names."

"""What leaves an owner beside its contribution, and what the owner can change."""

from collections.abc import Iterator, Mapping

from audits.owner.members import names
from audits.owner.position import limits_of
from audits.owner.set_up import OwnSetUp
from audits.owner.standing import Exposed
from audits.results.owner import LEAST_FACTOR, Cause


def other_ways(set_up: OwnSetUp) -> Iterator[str]:
    own, used = set_up.own, set_up.used()
    yield (
        f"Shapes: the sizes of the variables that are not always summed out ({names(set_up.axes())}"
        "), and which of them occur together in a factor. Others also learn your number of "
        "variables up to a power of two, unused ones included. In a batch, they learn roughly how "
        "many different rows your columns can make."
    )
    zeros = [variable for variable in used if own.network.tables[variable].values.min() == 0]
    yield (
        "Extents: whether each used table has a zero, and roughly how small its entries get if one "
        "is under 6e-8. "
        + (f"No rounding hides the zeros of {names(zeros)}." if zeros else "None has a zero.")
    )
    yield (
        'The answer "impossible": whether your used tables and your row rule out the evidence of '
        "a query. An asker can steer this bit to find those zeros."
    )
    yield (
        "Updates: others see when you run a set-up. If you ask an approved question, they see "
        "whether your model has changed, even in an unused table."
    )
    if not set_up.config.defences.approved_only or any(
        copy.asker == set_up.name for copy in own.questions
    ):
        yield (
            "Your own queries: if two members of the committee collude, they can learn the "
            "evidence that you state, and the answer."
        )
    if columns := set_up.keyed_columns():
        yield (
            f"Frequencies: rows for many keys show how often each state of {names(columns)} "
            "occurs. That estimates your tables of those variables, however you round them."
        )
    yield "Timing: no promise covers how long your node takes."


def advice(set_up: OwnSetUp, tables: Mapping[str, Exposed]) -> Iterator[str]:
    own, config, name = set_up.own, set_up.config, set_up.name
    if config.profile != "sealed":
        yield f"Use the sealed profile. Under {config.profile}, one query reveals shared tables."
    if own.shareable is None:
        yield (
            f"Set shareable under [parties.{name}]. Without it, a peer that adds one of your names "
            "to its model becomes a co-owner, so every table is exposed."
        )
    if not config.defences.approved_only:
        yield 'Agree on defences = ["approved-only"], so that no limit on a question is bypassed.'
    if weak := [v for v in set_up.used() if (own.factor_of(v) or 0) < LEAST_FACTOR]:
        instead = ", in place of blur" if config.defences.blur else ""
        yield (
            f"Nothing protects the tables of {names(weak)}. Set coarsen = 2.0 under "
            f"[parties.{name}]{instead}, or give those tables a factor of at least {LEAST_FACTOR}."
        )
    if uneven := [v for v, table in tables.items() if table.cause is Cause.PARTLY_COARSENED]:
        yield f"Coarsen all of {names(uneven)}, since a rounded table gives away the exact ones."
    if (columns := set_up.keyed_columns()) and own.observation_epsilon is None:
        yield (
            f"Your observations of {names(columns)} go in exactly. Set observation_epsilon, or "
            "remove the columns that no answer needs."
        )
    for copy in [copy for copy in own.questions if copy.asker != name]:
        if unset := [limit for limit, value in limits_of(copy).items() if value is None]:
            yield f"The question {copy.id} is unlimited in {names(unset)}. Set a limit."
    if len(others := set(set_up.committee) - {name}) > 1:
        who = names(others) if len(others) == 2 else f"Any two of {names(others)}"
        yield (
            f"{who} together can learn your whole contribution. To trust nobody, take a seat in a "
            "committee of two."
        )

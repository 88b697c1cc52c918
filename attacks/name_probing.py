"""Set intersection answers for any name that a party enters, whether it models it or not."""

from collections.abc import Iterator, Sequence

from attacks.interface import Attack, Attacker, Disclosure, Miss, Outcome
from ccbnet_secure._core.model.names import fold


class NameProbing(Attack):
    """`words` are the attacker's guesses, the likeliest first."""

    id = "name-probing"
    summary = "Guessed names entered into set intersection find other parties' variables."
    probes = True
    passive = False

    def __init__(self, words: Sequence[str] = ()) -> None:
        self.words = tuple(words)

    def attempts(self, shared: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [()]

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        if attacker.intersect is None:
            yield Miss("it takes no part in set intersection", applicable=False)
            return
        prepared, config = attacker.prepared, attacker.prepared.config
        folded = dict.fromkeys(fold(word, config.exact_names) for word in self.words)
        guesses = [word for word in folded if word not in prepared.handles]
        if not guesses:
            yield Miss("it can already name every word on the list", applicable=False)
            return
        # Its own names stay in the set, so that the set-up looks like any other.
        room = config.max_variables - len(prepared.tables)
        own = [name for name, handle in prepared.handles.items() if handle in prepared.tables]
        entered = set(guesses[:room])
        how = f"one of {len(entered):,} guesses in one set-up"
        for victim, matches in attacker.intersect([*own, *guesses[:room]]).items():
            yield from (
                Disclosure("name", victim, name, how) for name in matches if name in entered
            )
        if len(guesses) > room:
            reason = f"none of the {room:,} guesses that the size cap lets into a set-up matched"
            yield Miss(reason, stopped_by="size-limit")
        else:
            yield Miss(f"none of {len(guesses):,} guesses matched")

"""Small models and federations, written in a line each, for the built-in cases of the harnesses."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve

from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._simulation.blueprint import Blueprint


def model(text: str, **first_rows: Sequence[float]) -> Network:
    """From words such as `X3|A,B`: X has the states s0 to s2, and two parents. Two by default.

    Tables are random. A variable in `first_rows` has those probabilities of s0, by column.
    """
    families = re.findall(r"([A-Za-z]+)(\d*)\|?(\S*)", text)
    states = {name: tuple([f"s{n}" for n in range(int(size or 2))]) for name, size, _ in families}
    random, tables = np.random.default_rng(list(text.encode())), {}
    for name, _, listed in families:
        parents = tuple(filter(None, listed.split(",")))
        values = 0.05 + random.random([len(states[each]) for each in (name, *parents)])
        values /= values.sum(axis=0)
        if name in first_rows:
            values[0] = np.reshape(first_rows[name], values.shape[1:])
            values[1:] *= (1 - values[0]) / values[1:].sum(axis=0)
        tables[name] = Table(parents, values)
    return Network(states, tables)


def federation(
    settings: Blueprint, models: Mapping[str, Network], *defences: str, **more: Any
) -> Blueprint:
    """These models under the user's `settings`, with everything granted unless `more` says not.

    Each of the `defences`, such as "blur=0.1", replaces the user's defence of that name.
    """
    named = {text.partition("=")[0] for text in defences}
    given = [text for text in settings.defences.written() if text.partition("=")[0] not in named]
    chosen = Defences.parse([*given, *defences])
    return evolve(settings, models=models, defences=chosen, **{"expose": "all", **more})

"""Write BIF that reads back to the same names and the same bits."""

import re
from itertools import product

from ccbnet_secure._core.model.network import Network

_BARE = re.compile(r'(?:[^\s,;|(){}\[\]"/]|/(?![/*]))+')


def to_bif(network: Network, name: str = "model") -> str:
    quoted = {v: [quote(state) for state in states] for v, states in network.states.items()}
    lines = [f"network {quote(name)} {{", "}"]
    for variable, states in quoted.items():
        declaration = f"  type discrete [ {len(states)} ] {{ {', '.join(states)} }};"
        lines += [f"variable {quote(variable)} {{", declaration, "}"]
    for variable, table in network.tables.items():
        given = " | " + ", ".join(map(quote, table.parents)) if table.parents else ""
        lines.append(f"probability ( {quote(variable)}{given} ) {{")
        rows = table.values.reshape(len(quoted[variable]), -1).T.tolist()
        for labels, row in zip(product(*[quoted[p] for p in table.parents]), rows, strict=True):
            start = f"({', '.join(labels)})" if labels else "table"
            lines.append(f"  {start} {', '.join(map(repr, row))};")
        lines.append("}")
    return "\n".join(lines) + "\n"


def quote(name: str) -> str:
    """The name, in quotes if it could be taken for punctuation or for several names."""
    if _BARE.fullmatch(name):
        return name
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'

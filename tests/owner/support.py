"""Federation files in which only the owner's own files exist."""

import numpy as np

from audits import audit_owner
from audits.common.models import model
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._files.formats.bif_writer import to_bif

SHARES_X = 'shareable = { X = ["fab"] }'
ONLY = 'defences = ["approved-only"]'


def question(asker="fab", targets=("X",), more=""):
    return f'[[questions]]\nid = "q"\nasker = "{asker}"\ntargets = {list(targets)}\n{more}\n'


def written(folder, network, own=SHARES_X, top="", columns=()):
    network = model(network) if isinstance(network, str) else network
    (folder / "vendor.bif").write_text(to_bif(network))
    if columns:
        cells = [network.states[column][0] for column in columns]
        (folder / "vendor.csv").write_text(f"key,{','.join(columns)}\nlot-1,{','.join(cells)}\n")
        own = f'observations = "vendor.csv"\n{own}'
    path = folder / "federation.toml"
    path.write_text(
        f'{top}\n[parties.fab]\nmodel = "absent.bif"\nobservations = "absent.csv"\n'
        f'[parties.vendor]\nmodel = "vendor.bif"\n{own}\n'
    )
    return path


def report(folder, *args, protect=(), margin=None, **settings):
    path = written(folder, *args, **settings)
    return audit_owner(path, "vendor", protect=protect, margin=margin)


def standings(found):
    return {table.variable: str(table.standing) for table in found.tables}


def with_tables(network, **values):
    tables = {v: Table(network.tables[v].parents, np.array(t, float)) for v, t in values.items()}
    return Network(network.states, network.tables | tables)

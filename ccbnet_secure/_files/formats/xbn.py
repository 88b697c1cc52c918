"""Microsoft's XBN, as pgmpy writes it."""

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.rows import Row, RowTable
from ccbnet_secure._files.formats.xml_tree import Element


def parse(root: Element, builder: Builder) -> None:
    model = root.one("bnmodel", builder)
    for variable in model.one("variables", builder).all("var"):
        name = variable.attributes.get("name", "")
        if (kind := variable.attributes.get("type", "").lower()) not in ("", "discrete"):
            raise builder.unsupported(kind[:40], variable.line, name)
        states = [state.text.strip() for state in variable.all("statename")]
        builder.add_variable(name, states, variable.line)
    for dist in model.one("distributions", builder).all("dist"):
        name = dist.one("private", builder).attributes.get("name", "")
        if (kind := dist.attributes.get("type", "").lower()) not in ("", "discrete", "ci"):
            raise builder.unsupported(kind[:40], dist.line, name)
        parents = [p.attributes.get("name", "") for c in dist.all("condset") for p in c.children]
        entries = dist.one("dpis", builder, name).all("dpi")
        rows = [Row(row.attributes.get("indexes", ""), row.text, row.line) for row in entries]
        RowTable(dist.line, rows, is_max=kind == "ci").add_by_position(builder, name, parents)

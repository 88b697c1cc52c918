"""XMLBIF 0.3, as Weka, JavaBayes, pgmpy and pyAgrum write it."""

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.scanner import add_rows
from ccbnet_secure._files.formats.xml_tree import Element


def parse(root: Element, builder: Builder) -> None:
    network = root.one("network", builder)
    for child in network.children:
        if child.tag not in ("name", "property", "variable", "definition"):
            problem = (
                f"<{child.tag[:40]}> is not part of XMLBIF 0.3; save the model in that version"
            )
            raise builder.error(problem, child.line)
    for variable in network.all("variable"):
        name = variable.text_of("name", builder)[0].strip()
        kinds = [variable.attributes.get("type", "nature"), *[t.text for t in variable.all("type")]]
        for kind in kinds:
            if kind.strip().lower() not in ("nature", "chance", "discrete"):
                raise builder.unsupported(kind.strip()[:40], variable.line, name)
        states = [outcome.text.strip() for outcome in variable.all("outcome")]
        builder.add_variable(name, states, variable.line)
    for definition in network.all("definition"):
        name = definition.text_of("for", builder)[0].strip()
        parents = [given.text.strip() for given in definition.all("given")]
        builder.shape(name, parents, definition.line)
        add_rows(builder, name, parents, *definition.text_of("table", builder, name))

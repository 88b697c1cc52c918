"""Makes the API reference show a field's default, and not the code that declares it."""

import griffe


class Values(griffe.Extension):
    def on_attribute_instance(self, *, attr, **_):
        value = attr.value
        if isinstance(value, griffe.ExprCall) and value.canonical_name == "field":
            given = {a.name: a.value for a in value.arguments if isinstance(a, griffe.ExprKeyword)}
            has_factory = given.keys() & {"factory", "default_factory"}
            attr.value = "..." if has_factory else given.get("default")
        elif attr.parent.is_module and attr.name.isupper():
            attr.value = None  # the manual has these constants as tables

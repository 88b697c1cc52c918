"""The API reference is generated from docstrings, so every public name needs one."""

import importlib
import inspect

import pytest

MODULES = "ccbnet_secure ccbnet_secure.errors ccbnet_secure.roles audits attacks threat_model"


def undocumented(name, thing):
    """Of a function, or of a class and the public methods and properties that it defines."""
    if inspect.isclass(thing):
        if not vars(thing).get("__doc__"):
            yield name
        for member, value in vars(thing).items():
            if not member.startswith("_"):
                function = getattr(value, "fget", None) or getattr(value, "__func__", value)
                if inspect.isfunction(function) and not inspect.getdoc(getattr(thing, member)):
                    yield f"{name}.{member}"
    elif inspect.isfunction(thing) and not thing.__doc__:
        yield name


@pytest.mark.parametrize("module", MODULES.split())
def test_every_public_name_has_a_docstring(module):
    loaded = importlib.import_module(module)
    names = getattr(loaded, "__all__", [name for name in vars(loaded) if name[0] != "_"])
    things = {name: getattr(loaded, name) for name in names}
    assert [each for name in things for each in undocumented(name, things[name])] == []


def test_the_check_finds_a_class_a_method_and_a_property_without_one():
    class Bare:
        def method(self): ...

        @property
        def size(self): ...

        @classmethod
        def make(cls): ...

    assert list(undocumented("Bare", Bare)) == ["Bare", "Bare.method", "Bare.size", "Bare.make"]

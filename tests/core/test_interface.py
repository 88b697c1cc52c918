import logging
import math

import pytest

from ccbnet_secure import Federation, errors
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._files.pgmpy_io import to_pgmpy
from ccbnet_secure.cli.example import EXAMPLE
from tests.support import brute_force, example_models, random_network, simulate


@pytest.fixture(scope="module")
def federation():
    return simulate(example_models(), observations={"vendor": EXAMPLE / "vendor.csv"})


def test_files_and_pgmpy_networks_go_in_and_a_factor_comes_out():
    models = example_models()
    federation = simulate({"fab": EXAMPLE / "fab.bif", "vendor": to_pgmpy(models["vendor"])})
    factor = federation.query("fab", ["Overlay", "Anneal"], {"Etch": "deep"}).to_pgmpy()
    expected = brute_force(models, ["Overlay", "Anneal"], {"Etch": "deep"})
    assert factor.variables == ["Overlay", "Anneal"]
    value = factor.get_value(Overlay="in_spec", Anneal="laser")
    assert value == pytest.approx(expected["in_spec", "laser"])


def test_marginals_and_the_most_probable_state(federation):
    models, targets, evidence = example_models(), ["Etch", "WaferStress"], {"Yield": "reduced"}
    posterior = federation.query("fab", targets, evidence)
    joint = brute_force(models, targets, evidence)
    assert posterior.most_probable() == dict(zip(targets, max(joint, key=joint.get), strict=True))
    for target in targets:
        expected = {state: p for (state,), p in brute_force(models, [target], evidence).items()}
        assert posterior.marginals()[target] == pytest.approx(expected)


def test_set_up_warns_once_about_tables_with_two_owners():
    with pytest.warns(errors.ExposureWarning, match="Overlay, WaferStress.*blur") as caught:
        federation = Federation.from_file(EXAMPLE / "federation.toml")
    assert len(caught) == 1
    with pytest.warns(errors.ConsentWarning, match="for third") as caught:
        federation.join("third", random_network({"Unrelated": []}, 1))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        (("fab", ["Overlai"]), errors.UnknownNameError, "Did you mean 'Overlay'"),
        (("fab", ["Yield"], {"Etch": "dep"}), errors.UnknownNameError, "Did you mean 'deep'"),
        (("fabb", ["Yield"]), errors.UnknownNameError, "Did you mean 'fab'"),
        (("helper", ["Yield"]), errors.UnknownNameError, "unknown party"),
        (("fab", []), errors.InputError, "at least one target"),
        (("fab", ["Yield", "yield"]), errors.InputError, "twice"),
        (("fab", ["Etch"], {"Etch": "deep"}), errors.InputError, "twice"),
        (("fab", None), errors.InputError, "a target must be text"),
        (("fab", ["Yield"], {"Etch": None}), errors.InputError, "leave out what is not known"),
        (("fab", ["Yield"], {"Etch": math.nan}), errors.InputError, "leave out what is not known"),
        (("fab", ["Yield"], ["Etch"]), errors.InputError, "evidence must map"),
    ],
)
def test_a_bad_query_gets_a_named_error(federation, arguments, error, text):
    with pytest.raises(error, match=text):
        federation.query(*arguments)


def test_a_suggestion_never_names_another_partys_variable(federation):
    with pytest.raises(errors.UnknownNameError) as caught:
        federation.query("fab", ["ChuckWea"])
    assert "ChuckWear" not in str(caught.value)
    with pytest.raises(errors.UnknownNameError, match="ChuckWear"):
        federation.query("vendor", ["ChuckWea"])


def test_a_mistyped_key_is_not_taken_for_no_observations(federation):
    with pytest.raises(errors.UnknownNameError, match="Did you mean 'lot-17'"):
        federation.query("vendor", "Overlay", key="lot17")
    with pytest.raises(errors.UnknownNameError, match="no party has it") as caught:
        federation.query("fab", "Yield", key="lot17")
    assert "lot-" not in str(caught.value)  # which are the vendor's keys


@pytest.mark.parametrize("weight", [0, -1, math.nan, math.inf, "2", True, None])
def test_a_bad_weight(weight):
    with pytest.raises(errors.WeightError, match="fab"):
        simulate(example_models(), weights={"fab": weight})


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"profile": "seald"}, "Did you mean 'sealed'"),
        ({"weights": {"fabb": 1}}, "Did you mean 'fab'"),
        ({"weights": [1, 2]}, "weights must map"),
        ({"table_weights": {"fab": {"Overlai": 1}}}, "Did you mean 'Overlay'"),
        ({"expose": "everything"}, 'takes "all"'),
        ({"expose": {"fab": "Etch"}}, "must map"),
        ({"expose": {"fab": {"Etch": ["vendr"]}}}, "Did you mean 'vendor'"),
        ({"observations": {"fab": {"k": {"Etch": "dep"}}}}, "Did you mean 'deep'"),
        ({"observations": {"fab": {"k": {"ChuckWear": "abraded"}}}}, "unknown variable"),
        ({"committee": ["fab", "fab", "vendor"]}, "three different members"),
        ({"observations": {"fab": {"k": {"Etch": None}}}}, "must be text"),
        ({"expose": {"fab": {"Etch": None}}}, "must be text"),
        ({"rate_window": "1h"}, "positive number of seconds"),
        ({"exact_names": "false"}, "True or False"),
        ({"record": 1}, "must be a path"),
        ({"defences": ["blur=1"], "blur_secrets": {"fab": "x" * 32}}, "must be bytes"),
        ({"defences": 5}, "unknown defence"),
        ({"defences": ["blurr=1"]}, "Did you mean 'blur'"),
        ({"defences": ["blur"]}, "blur=0.1"),
        ({"defences": ["blur=nan"]}, "above 0"),
        ({"defences": ["rate-limit=-1"]}, "whole number"),
        ({"defences": ["product=1"]}, "takes no value"),
        ({"defences": ["min-owners=2", "min-owners=3"]}, "two values"),
    ],
)
def test_a_bad_setting(options, text):
    with pytest.raises(errors.InputError, match=text):
        simulate(example_models(), **options)


@pytest.mark.parametrize("names", [[], ["../fab"], ["fab", "FAB"], [""]])
def test_bad_party_names(names):
    with pytest.raises(errors.ConfigError):
        simulate(dict.fromkeys(names, example_models()["fab"]))


def test_defences_read_back_as_written():
    written = ["rate-limit=0", "product", "blur=0.25"]
    assert Defences.parse(written).written() == written
    assert Defences.parse({"rate_limit": 0, "product": True, "blur": 0.25}).written() == written


def test_logs_and_reprs_hold_no_name_or_value(caplog):
    models = example_models()
    with caplog.at_level(logging.DEBUG, "ccbnet_secure"):
        federation = simulate(models, profile="paper", record=True)
        federation.query("fab", "Overlay", {"Etch": "deep"})
    host = federation._driver.hosts["vendor"]
    prepared = next(iter(host.prepared.values()))
    shown = [federation, host, prepared, prepared.own, prepared.tables, prepared.shares]
    text = caplog.text + repr([*shown, prepared.links, federation.views["vendor"].events])
    assert "event=answered" in text
    for secret in ["Overlay", "ChuckWear", "deep", "abraded", "0.82", "array", "\\x"]:
        assert secret not in text

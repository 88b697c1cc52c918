"""The separate checker, and the lemmas behind it."""

import contextlib
import json
import signal
import subprocess
import sys

import pytest

from audits.api import prove as api
from audits.checker import check
from audits.checker.__main__ import main
from audits.checker.binding import digest_of
from audits.checker.terms import Rejected
from audits.cli import main as audit
from audits.prove import lemmas


def test_it_accepts_a_certificate_without_the_prover_or_the_library(written, tmp_path):
    (tmp_path / "proof.json").write_text(written)
    code = (
        "import sys; from audits.checker.__main__ import main; assert main(sys.argv[1:]) == 0;"
        "print([m for m in sys.modules if m.startswith(('audits.prove', 'ccbnet_secure'))])"
    )
    run = [sys.executable, "-c", code, tmp_path / "proof.json"]
    lines = subprocess.check_output(run, text=True).splitlines()
    assert (lines[0], lines[-1]) == ("accepted: 3 views", "[]")


def test_a_certificate_holds_no_handle_and_no_name_of_a_variable(written):
    (federation,) = json.loads(written)["federations"]
    assert {
        tuple(parameters) for op, _, _, parameters in federation["terms"] if op == "secret"
    } == {()}


def one_stream(federation):
    keys = [
        term for term in federation["terms"] if term[0] == "derived" and term[3][0] == "AES-CTR"
    ]
    for term in keys:
        term[2] = keys[0][2]


def known_draws(federation):
    for term in federation["terms"]:
        if term[0] == "random":
            term[3] = ["fab"]


def received_twice(federation):
    federation["views"]["vendor"].append(federation["views"]["vendor"][-1])
    federation["senders"]["vendor"].append(federation["senders"]["vendor"][-1])


def one_more_seed(federation):
    seeds = [at for at in federation["views"]["vendor"] if federation["terms"][at][0] == "random"]
    federation["views"]["fab"].append(seeds[0])
    federation["senders"]["fab"].append("vendor")


def changed(key, change):
    return lambda federation: federation["queries"][0].update(
        {key: change(federation["queries"][0][key])}
    )


FORGERIES = {
    "one stream for all": one_stream,
    "a member made every draw": known_draws,
    "a value twice": received_twice,
    "the other holder's seed": one_more_seed,
    "the output unexplained": lambda federation: federation["queries"].clear(),
    "shares swapped": changed("answer", lambda shares: shares[::-1]),
    "a shift unpaired": changed("pairs", lambda pairs: pairs[1:]),
    "another range": changed("range", lambda bits: bits - 1),
    "a narrow comparison": changed("comparisons", lambda bits: [bits[0], bits[1] - 1]),
    "deeper tables": changed("extents", lambda all_: [[96, *rest] for _, *rest in all_]),
    "zeros in tables": changed("extents", lambda all_: [[depth, True, n] for depth, _, n in all_]),
    "peeled from the roots": changed("peeling", lambda order: order[::-1]),
}


@pytest.mark.parametrize("forge", FORGERIES.values(), ids=FORGERIES)
def test_it_rejects_a_changed_certificate(written, forge):
    certificate = json.loads(written)
    forge(certificate["federations"][0])
    with pytest.raises(Rejected):
        check(certificate | {"digest": digest_of(certificate)})


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("", 2),
        ("[]", 2),
        ('{"version": 1}', 2),
        ('{"version": 3}', 1),
        ('{"version": 1, "federations": []}', 1),
    ],
)
def test_other_files_are_not_accepted(tmp_path, text, code):
    (tmp_path / "proof.json").write_text(text)
    assert main([str(tmp_path / "proof.json")]) == code


def test_the_lemmas_hold():
    assert list(lemmas.prove_lemmas().values()) == [True] * 6


def test_each_lemma_fails_one_step_past_its_limit():
    assert not lemmas.holds(lemmas.rounds(32, 8, carry=0))
    assert not lemmas.holds(lemmas.signed_windows(32, 8, step=7))
    assert not lemmas.holds(lemmas.unsigned_windows(32, 8, step=8))
    assert not lemmas.holds(lemmas.highest_sign(8))
    assert not lemmas.holds(lemmas.comparison(10, 11))


def test_ctrl_c_during_a_lemma_is_no_failed_proof(monkeypatch, capsys, request):
    # A shell starts a job in the background with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def claims():
        with contextlib.suppress(KeyboardInterrupt):  # as in the finalisers of z3's objects
            signal.raise_signal(signal.SIGINT)
        return [lemmas.wraps(8)]

    monkeypatch.setattr(lemmas, "_claims", lambda: [("interrupted", claims)])
    monkeypatch.setattr(api, "prove_lemmas", lemmas.prove_lemmas.__wrapped__)
    assert audit(["prove"]) == 130
    assert "NOT PROVED" not in capsys.readouterr().out

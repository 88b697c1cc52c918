"""The kernel and seed expansion, which the prover takes as given."""

import hashlib
import os
import random
import re
import shutil
import subprocess
import sys
import threading
import time
from array import array
from pathlib import Path

import numpy as np
import pytest
from Crypto.Cipher import AES
from hypothesis import given, settings
from hypothesis import strategies as st

import hatch_build
from benchmarks.fuzz_kernel import differences
from ccbnet_secure._core.crypto import backend, reference
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.ring import BYTES, WORDS, Ring

needs_kernel = pytest.mark.skipif(not backend.COMPILED, reason="the kernel is not in use")
BOTH = [reference, backend.load()] if backend.COMPILED else [reference]


def test_the_kernel_is_built_where_there_is_a_compiler():
    expected = bool(shutil.which(os.environ.get("CC", "cc"))) and not os.getenv("CCBNET_NO_KERNEL")
    assert backend.COMPILED or not expected


@pytest.mark.parametrize("arithmetic", BOTH, ids=lambda module: module.__name__.split(".")[-1])
def test_known_answers(arithmetic):
    def of(*values):
        return b"".join(value.to_bytes(16, "little") for value in values)

    top = 2**128 - 1
    assert arithmetic.add(of(top, 2**64 - 1), of(2, 1), 16) == of(1, 2**64)
    assert arithmetic.subtract(of(0, 2**64), of(1, 1), 16) == of(top, 2**64 - 1)
    assert arithmetic.shift(of(0xABCD << 60), 16, 64, 1) == b"\xbc"
    assert arithmetic.shift(b"\xff", 1, -124, 16) == of(15 << 124)
    dot = array("q", [0, 0, 0, 1, 2, 1, 1]).tobytes()
    assert arithmetic.contract(of(top, 2**64 + 1), of(top, 2**64 + 1), 16, dot) == of(2**65 + 2)


@needs_kernel
@settings(max_examples=400)
@given(st.randoms(use_true_random=True))
def test_the_kernel_gives_the_bytes_of_the_reference(rng):
    assert differences(backend.load(), rng) == []


def test_the_comparison_notices_a_lost_carry():
    class Broken:
        subtract, shift, contract = map(
            staticmethod, (reference.subtract, reference.shift, reference.contract)
        )

        @staticmethod
        def add(left, right, width):
            return reference.add(left, right, min(width, 8))

    assert any(differences(Broken, random.Random(seed)) == ["add"] for seed in range(20))


@needs_kernel
@pytest.mark.parametrize(
    "term",
    [[4, 0, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0, 5, 1, 0], [0, 0, 1, 0, 2, -1, 0], [0, 0, 1, 0],
     [0, 0, 0, 1, 0, 1, 1], [0, 0, 200, 0], [0, 0, 1, 0, 2**62, 4, 0], [0]],
)  # fmt: skip
def test_the_kernel_reads_nothing_outside_its_vectors(term):
    with pytest.raises(ValueError, match="do not fit"):
        backend.load().contract(bytes(32), bytes(32), 8, array("q", term).tobytes())


@needs_kernel
@pytest.mark.parametrize("changeable", [bytearray(8), np.zeros(8, np.uint8)])
def test_the_kernel_takes_nothing_that_another_thread_could_change(changeable):
    with pytest.raises(TypeError):
        backend.load().add(changeable, bytes(8), 8)


@pytest.mark.parametrize("source", hatch_build.LIBRARIES, ids=lambda source: source.parent.name)
def test_no_kernel_uses_a_format_that_ties_it_to_the_headers_of_one_python(source):
    """With a `#` format, a kernel that is built with 3.13's headers raises SystemError on 3.11."""
    code = (Path(hatch_build.__file__).parent / source).read_text()
    formats = re.findall(r'(?:PyArg_Parse\w*|Py_BuildValue)\([^"]*"([^"]*)"', code)
    assert formats
    assert not any("#" in each for each in formats)


@needs_kernel
def test_the_kernel_lets_other_threads_run():
    """With the switch interval out of reach, only a released lock lets the counter move."""
    data, ticks, stop = bytes(8192 * 8), [], threading.Event()
    terms = array("q", [0, 0, 2, 0, 8, 1, 0, 8, 0, 1]).tobytes()

    def count():
        while not stop.is_set():
            ticks.append(None)
            time.sleep(0.001)

    thread, interval = threading.Thread(target=count), sys.getswitchinterval()
    thread.start()
    sys.setswitchinterval(1000)
    try:
        before = len(ticks)
        for _ in range(100):
            if len(ticks) == before:
                backend.load().contract(data, data, 8192, terms)
        assert len(ticks) > before
    finally:
        sys.setswitchinterval(interval)
        stop.set()
        thread.join()


@given(st.binary(max_size=64), st.text(max_size=8), st.lists(st.integers(0, 70), max_size=6))
def test_a_stream_is_aes_ctr_as_another_library_computes_it(seed, label, sizes):
    key = hashlib.shake_256(len(seed).to_bytes(2) + seed + label.encode()).digest(32)
    stream, whole = Stream(seed, label), AES.new(key, AES.MODE_CTR, nonce=b"")
    assert b"".join(map(stream.read, sizes)) == whole.encrypt(bytes(sum(sizes)))


def test_a_stream_has_a_known_answer_and_does_not_repeat():
    stream = Stream(bytes(range(32)), "gates")
    assert stream.read(16).hex() == "d8bb769eeff4a00047bf604b81100676"  # from `openssl enc`
    drawn = [*Ring(128).draw(stream, 70_000).reveal(), *Ring(128).draw(stream, 100).reveal()]
    assert len(set(drawn)) == len(drawn)


def test_look_ups_read_the_right_entry():
    masks, opened = BYTES.of([0, 250, 17]), BYTES.of([255, 10, 0])
    tables = masks.tabulate(lambda t: t.view("i1"), WORDS)
    assert opened.look_up(tables).reveal().tolist() == [2**64 - 1, 4, 17]


def test_both_back_ends_send_the_same_bytes_and_say_which_they_are():
    program = """
import hashlib, sys
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.view import Sent
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.cli import main
from tests.support import example_models
driver = LocalDriver(SeededEntropy(1), record=True)
fab, *_ = driver.set_up(Blueprint(example_models()))
driver.ask("fab", phrase(fab, ["Overlay"], {"Etch": "deep"}))
sent = [e.data for view in driver.views.values() for e in view.events if isinstance(e, Sent)]
print(hashlib.sha256(b"".join(sent)).hexdigest())
main(["--version"])
"""
    (digest, version), (python_digest, python_version) = (
        subprocess.run(
            [sys.executable, "-c", program],
            env=os.environ | env,
            capture_output=True,
            text=True,
            check=True,
        ).stdout.splitlines()
        for env in ({}, {"CCBNET_NO_KERNEL": "1"})
    )
    assert digest == python_digest
    assert backend.DESCRIPTION in version
    assert "Python integers" in python_version

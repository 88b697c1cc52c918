"""Many rows in one session over nodes, and what a lost member costs."""

import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from benchmarks.nodes import Deployment, command, eventually
from ccbnet_secure import errors
from tests.network.helpers import answer, arm, expected, models, stalling, with_tripwires

QUESTION = '\n[[questions]]\nid = "risk"\nasker = "fab"\ntargets = ["B"]\nkeyed = true\n'
ROWS = {"lot-0": {"C": "s0"}, "lot-1": {"C": "s1"}}
FRAME = pd.DataFrame({"key": [f"lot-{n % 3}" for n in range(300)]})


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    root = tmp_path_factory.mktemp("nodes")
    with Deployment(root, models(), ["helper"], prepare=with_tripwires) as nodes:
        nodes.edit("fab", r"\Z", QUESTION)
        nodes.edit("vendor", r"\Z", QUESTION + "max_answers = 1900\n")
        nodes.start().ready().clients["vendor"].observe(ROWS)
        yield nodes


def ask(nodes):
    return nodes.clients["fab"].query_frame("B", FRAME)


def check(answers):
    for row, key in enumerate(FRAME["key"][:3]):
        truth = expected(models(), (["B"], ROWS.get(key, {})))
        for _, got in answers.iloc[row::3, :2].iterrows():
            assert dict(zip([("s0",), ("s1",)], got, strict=True)) == truth


def left(nodes):
    return nodes.clients["vendor"].status().questions[0].answers_left


def test_a_batch_is_one_session_whose_rows_are_counted_and_logged(nodes):
    check(ask(nodes))
    (entry,) = json.loads(command("log", nodes.root / "vendor", "--json"))["entries"]
    assert entry.items() >= {"rows": 300, "keys": list(ROWS), "answers_left": 1600}.items()


def test_a_small_query_passes_a_batch(nodes):
    with ThreadPoolExecutor() as pool:
        with stalling(nodes, "vendor", "before-Opening") as stalled:
            batch = pool.submit(ask, nodes)
            stalled()
            assert answer(nodes) == expected(models())
            assert not batch.done()
        check(batch.result())


def update_once_charged(nodes):
    eventually(lambda: left(nodes) == 1000 and (nodes.root / "helper/stalled").exists())
    nodes.edit("vendor", "model =", "budgets = { fab = 9 }\nmodel =")
    nodes.clients["vendor"].update()


def test_an_owner_s_update_in_mid_batch_is_reported_as_a_second_charge(nodes):
    with (
        ThreadPoolExecutor() as pool,
        stalling(nodes, "helper", "Nonce"),
        pytest.warns(errors.RepeatWarning, match="300 rows"),
    ):
        check((pool.submit(update_once_charged, nodes), ask(nodes))[1])
    assert left(nodes) == 700


def test_a_batch_goes_on_after_a_restart_and_says_what_was_charged_twice(nodes):
    arm(nodes, "vendor", "before-Opening")  # which follows its charge

    def restart():
        eventually(lambda: not nodes.processes["vendor"].is_alive())
        nodes.restart("vendor")

    with ThreadPoolExecutor() as pool, pytest.warns(errors.RepeatWarning, match="300 rows"):
        check((pool.submit(restart), ask(nodes))[1])
    assert left(nodes) == 100


def test_a_batch_gets_the_answers_that_are_left_and_no_more(nodes):
    with pytest.warns(errors.CCBNetWarning, match="200 of 300 rows have no answer"):
        answers = ask(nodes)
    check(answers[:100])
    assert left(nodes) == 0

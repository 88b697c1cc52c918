"""Released names. Add to these lists; never take from them."""

import importlib
import re

import pytest

from audits.cli import main as audit_main
from ccbnet_secure.cli import main

NAMES = {
    "ccbnet_secure": """
        CCBNetError Federation NodeClient Posterior
    """,
    "ccbnet_secure.roles": """
        Config Contributor Dealer Defences Holder Host Local Member PaperRequester
        PaperResponder PartyInput Requester Session in_names phrase read_network
        Answered Charge Cost Event Header Ledger Message Network Packet Prepared Question Ready
        State Step TranscriptWriter View advance Approval Rounding
        AwaitingCall Call Plan Roles SealedRequest Shapes transition
    """,
    "audits": """
        Exposure Report Result Status assert_no_findings assert_proved assert_recovered audit
        assert_verified measure_exposure OwnerReport audit_owner TranscriptReport check_transcripts
    """,
    "attacks": """
        ATTACKS FURTHER_ATTACKS Attack Attacker Disclosure Estimate Miss Outcome Question
    """,
    "threat_model": """
        ADVERSARY ASSETS DEFENCES LEAKS OUT_OF_SCOPE PROMISES REMEDIES Defence Leak Promise leaks
    """,
    "ccbnet_secure.errors": """
        CCBNetError InputError ModelError ConfigError WeightError UnknownNameError
        StateMismatchError StorageError TranscriptError ImpossibleEvidenceError PrecisionError
        RefusedError NotQueryableError TooLargeError RateLimitError MinOwnersError BudgetError
        BusyError ProtocolError MalformedMessageError RepeatedMessageError
        UnexpectedMessageError VersionError PeerError CCBNetWarning StateUnionWarning
        PrecisionWarning ExposureWarning UnavailableError
        QuestionError ConsentError NotApprovedError WithdrawnError ConsentWarning ApprovalWarning
        BatchRefusedError RepeatWarning
    """,
}
OPTIONS = {
    "query": """
        --as --defence --evidence --exact-names --expose-all --json --key --node --normaliser
        --observations --profile --queries --shares --target --transcripts --transport --weight
        --batch --keep --key-column --likelihood --marginals --verbatim
    """,
    "check": """
        --exact-names --json
    """,
    "init": """
        --address --defence --helper --listen --model --name --party --profile
    """,
    "serve": """
        --new-state --transcripts
    """,
    "status": """
        --json --metrics --wait
    """,
    "log": """
        --json
    """,
    "update": """
        --force --threshold
    """,
    "restore": """
        --accept-refund --dry-run
    """,
    "rotate": """
        --force --operator --switch
    """,
    "split": """
        --imbalance --network --out --overlap --parties --queries --seed --split
    """,
    "evaluate": """
        --imbalance --jobs --json --max-cells --methods --network --out --overlap --paper
        --parties --preset --queries --seed --split
    """,
    "run": """
        --all --attack --baseline --defence --exact-names --expose-all --format --max-queries
        --no-matrix --normaliser --observations --profile --seed --shares --strict --tables
        --weight --words --write-baseline --margin
    """,
    "exposure": """
        --as --format --margin --output --queries --tables --transcript --witnesses
        --max-probabilities
    """,
    "transcript": """
        --all --attack --fail-on-leak --federation --format --no-attacks --party
        --baseline --margin --output --redact --write-baseline
    """,
    "verify": """
        --claim --deep --defence --exact-names --expose-all --format --jobs --normaliser
        --observations --only --profile --roles --seed --self-test --shares --trials --weight
    """,
}


@pytest.mark.parametrize("module", NAMES)
def test_names_stay(module):
    loaded = importlib.import_module(module)
    assert [name for name in NAMES[module].split() if not hasattr(loaded, name)] == []
    assert set(getattr(loaded, "__all__", ())) <= set(NAMES[module].split())


@pytest.mark.parametrize("command", OPTIONS)
def test_options_stay(command, capsys):
    with pytest.raises(SystemExit):
        (audit_main if command in ("run", "exposure", "transcript", "prove", "verify") else main)(
            [command, "--help"]
        )
    assert set(OPTIONS[command].split()) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))

# `make demo`: a query, what each party saw, an attack, and its defence.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

say() { printf '\n== %s\n' "$1"; }
run() { printf '$ %s\n' "$*"; "$@"; }
# An audit exits with 1 when its attack works, which is what these steps set out to show.
leaks() { if run "$@"; then exit 1; else [ $? -eq 1 ]; fi; }

ccbnet example . >/dev/null 2>&1
ask="--as fab --target Overlay --evidence Etch=deep"

say "A fab and its scanner vendor answer a query by the published protocol: PSI, CKKS, secret shares"
run ccbnet query fab.bif vendor.bif $ask --profile paper --transcripts views

say "What the fab saw, from its transcript"
run ccbnet-audit transcript views --party fab --no-attacks

say "The replies to that one query give away every shared table"
leaks ccbnet-audit run fab.bif vendor.bif --profile paper --attack share-harvest

say "The sealed profile, the default, gives the same answer and stops that attack"
run ccbnet query fab.bif vendor.bif $ask
run ccbnet-audit run fab.bif vendor.bif --attack share-harvest

say "Exact answers still leak, under any protocol"
leaks ccbnet-audit run fab.bif vendor.bif --attack joint-query

say "So the vendor approves one rounded question and nothing else. It first counts what that can tell"
run ccbnet check approved.toml
echo "(These tables are tiny. A count protects those that have more free values than it.)"

say "The fab still gets a good answer, for each of its lots"
run ccbnet query approved.toml $ask
run ccbnet query approved.toml $ask --key lot-17

say "The attacks that worked are refused, and a guessed name finds nothing"
run ccbnet-audit run approved.toml --attack joint-query --attack parent-fixing --attack name-probing

say "But a fab that writes its model for the purpose still reads the vendor's tables and rows"
leaks ccbnet-audit run approved.toml --attack model-steering --attack row-reading

say "So the vendor rounds its tables and randomises its rows. From its own files, it sees what remains"
run ccbnet-audit owner protected.toml --as vendor --protect '*'

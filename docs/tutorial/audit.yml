# Copy to .github/workflows/audit.yml, in a repository that has federation.toml at its root.
# Set the repository variable CCBNET_SOURCE to git+https://HOST/OWNER/ccbnet-secure@COMMIT,
# or to the path of a copy in your repository, such as ./vendor/ccbnet-secure.
name: Confidentiality gate

on: [push, pull_request]

permissions:
  contents: read

jobs:
  audit:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install
        env:
          CCBNET_SOURCE: ${{ vars.CCBNET_SOURCE }}
        run: pip install "${CCBNET_SOURCE:?set this repository variable}"
      - name: The vendor's tables are protected, and nobody learns more than before
        run: ccbnet-audit owner federation.toml --as vendor --protect '*' --margin 0.005 --baseline accepted.json
      - name: No known attack works
        run: ccbnet-audit run federation.toml

site_name: ccbnet-secure
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open as files
hooks: [docs/site/hooks.py]
exclude_docs: |
  /demo.sh
  /site/hooks.py
  __pycache__/
extra_css: [site/tables.css]

theme:
  name: readthedocs
  highlightjs: false  # it would load from another host

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial/first-review.md
  - Security: SECURITY.md
  - Changelog: CHANGELOG.md
  - How-to:
      - how-to/owner.md
      - how-to/questions.md
      - how-to/exposure.md
      - how-to/auditing.md
      - how-to/extending.md
      - how-to/deployment.md
      - how-to/updates.md
      - how-to/development.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/python.md
      - reference/configuration.md
      - reference/file-formats.md
      - reference/defences.md
      - reference/nodes.md
      - reference/transcripts.md
      - reference/protocol-reference.md
      - reference/benchmarks.md
      - reference/results.md
  - Explanation:
      - explanation/architecture.md
      - explanation/threat-model.md
      - explanation/sealed.md
      - explanation/two-companies.md
      - explanation/proof.md
      - explanation/verification.md
      - explanation/published-profiles.md
  - Findings:
      - explanation/findings/beyond-the-paper.md
      - explanation/findings/cabn-inversion.md
      - explanation/findings/parent-fixing.md
      - explanation/findings/share-harvest.md
      - explanation/findings/normaliser-inversion.md
      - explanation/findings/aggregate-splitting.md
      - explanation/findings/leftover-reading.md
      - explanation/findings/joint-query.md
      - explanation/findings/table-fitting.md
      - explanation/findings/name-probing.md
      - explanation/findings/model-steering.md
      - explanation/findings/row-reading.md
      - explanation/findings/key-existence.md
      - explanation/findings/bystander.md
      - explanation/findings/cheating.md

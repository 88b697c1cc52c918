site_name: ccbnet-secure
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open as files
hooks: [docs/site/hooks.py]
exclude_docs: |
  /demo.sh
  /site/*.py
  __pycache__/
extra_css: [site/tables.css]

theme:
  name: readthedocs
  highlightjs: false  # it would load from another host

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            docstring_style: null
            extensions: [docs/site/values.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            preload_modules: [ccbnet_secure]
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial/first-review.md
  - Your job:
      - "Owner: decide what to allow": how-to/owner.md
      - "Asker: ask about a table of lots": how-to/asking.md
      - "Operator: run a node": how-to/deployment.md
      - "Reviewer: review a federation": how-to/auditing.md
  - Security:
      - SECURITY.md
      - explanation/threat-model.md
  - More guides:
      - how-to/questions.md
      - how-to/updates.md
      - how-to/exposure.md
      - how-to/extending.md
      - how-to/development.md
  - How it works:
      - explanation/architecture.md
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
      - explanation/findings/exposure.md
      - explanation/findings/wider-position.md
      - explanation/findings/not-checked.md
      - explanation/findings/stale-baseline.md
      - explanation/findings/not-as-agreed.md
      - explanation/findings/missing-session.md
      - explanation/findings/broken-transcript.md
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
      - CHANGELOG.md
  - Python API:
      - reference/api/library.md
      - reference/api/errors.md
      - reference/api/roles.md
      - reference/api/audits.md
      - reference/api/attacks.md
      - reference/api/threat-model.md

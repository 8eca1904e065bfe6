site_name: netexp
site_description: Design and analysis of randomized experiments in which one unit's treatment can reach others
strict: true
use_directory_urls: false
hooks: [manual/hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette: { primary: white, accent: indigo }
extra_css: [extra.css]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
nav:
  - Start here:
      - index.md
      - ideas.md
      - tutorial.md
  - Worked studies:
      - studies/villages.md
      - studies/saturation.md
      - studies/schools.md
      - studies/marketplace.md
      - studies/switchback.md
  - How to:
      - sample-size.md
      - better-designs.md
      - data.md
      - estimators.md
      - trial.md
      - paper-table.md
      - imperfect-networks.md
      - from-stata.md
      - from-r.md
      - upgrading.md
  - Reference and methods:
      - commands.md
      - study-file.md
      - api.md
      - Every Python call: reference.md
      - methods.md
      - validation.md
      - performance.md
      - architecture.md

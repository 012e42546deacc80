site_name: dfp
site_description: First-passage probabilities of randomly excited structures
dev_addr: 127.0.0.1:8000
use_directory_urls: false  # so that links also work from the file system; the search needs a server
exclude_docs: |
  make_reference.py
  __pycache__/

theme:
  name: material
  font: false  # the default fonts come from another host
  features:
    - navigation.footer
    - navigation.sections
    - search.highlight

plugins:
  - search

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Tutorials:
      - first-analysis.md
      - earthquakes.md
      - wind-and-waves.md
      - outside-solvers.md
      - design.md
  - Describing a case:
      - case-file.md
      - conventions.md
      - plausibility.md
      - Elements: elements.md
      - models.md
      - solver-interface.md
      - ground-motions.md
      - fitting.md
      - wind-and-wave-loads.md
      - limits.md
      - uncertainty.md
      - files.md
  - Running it:
      - commands.md
      - choosing.md
      - sample-size.md
      - rare-events.md
      - risk.md
      - sensitivities.md
      - Clusters: clusters.md
      - store.md
      - api.md
      - reference.md
      - glossary.md
  - Evidence and design:
      - validation.md
      - accuracy.md
      - performance.md
      - architecture.md
      - extending.md

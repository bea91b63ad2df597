site_name: pysvydomain
site_description: Domain estimation from complex surveys
# Pages link to each other as files, so the built site can be read without a server.
use_directory_urls: false
strict: true

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

extra_css: [site.css]

exclude_docs: |
  *.py
  __pycache__/
  templates/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences

hooks: [.ci/site_hooks.py, docs/hooks/outputs.py]

plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # `predict` and `summary` describe the arguments that they pass on.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 100
            separate_signature: true
            show_bases: false
            show_docstring_attributes: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - from-r.md
      - choosing.md
      - command-line.md
      - data.md
  - Data and designs:
      - files.md
      - formulas.md
      - designs.md
      - replicates.md
      - weighting.md
  - Survey analysis:
      - describing.md
      - results.md
      - testing.md
      - regression.md
  - Design-based domain estimates:
      - greg.md
      - assisting-models.md
      - greg-variants.md
      - domain-calibration.md
      - distributions.md
      - domain-regression.md
      - intervals.md
  - Model-based domain estimates:
      - unit-level.md
      - area-level.md
      - poverty-mapping.md
  - In practice:
      - large-populations.md
      - reporting.md
      - simulation.md
  - Worked examples: [] # Filled from vignettes/ by the hooks.
  - Reference:
      - api.md
      - methods.md
      - coverage.md
      - studies.md
      - performance.md
  - Development:
      - architecture.md
      - contributing.md

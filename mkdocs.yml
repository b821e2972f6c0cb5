# scripts/docs builds this site. The build needs no network, and it does not import the package.
site_name: biharm_mpi
site_description: A distributed, fourth-order solver for biharmonic problems, plates, phase fields and flows
use_directory_urls: false  # so that the pages also work when they are opened as files

hooks:
  - scripts/site_hooks.py

nav:
  - Home: index.md
  - Getting started:
      - installing.md
      - tutorial.md
      - examples.md
      - glossary.md
  - Stating a problem:
      - problem-files.md
      - plates.md
      - load-cases.md
      - nonlinear-plates.md
      - shapes.md
      - flexure.md
      - flows.md
      - time.md
  - Solving:
      - command-line.md
      - python-api.md
      - results.md
      - accuracy.md
      - petsc.md
      - clusters.md
      - long-runs.md
  - Methods and measurements:
      - method.md
      - splines.md
      - validation.md
      - performance.md
  - reference.md
  - Development:
      - architecture.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the reader's own fonts, and none from another site
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

watch:
  - README.md
  - examples
  - src

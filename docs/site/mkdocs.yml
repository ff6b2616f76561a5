# ./dos setup docs && ./dos python -m mkdocs build -f docs/site/mkdocs.yml
site_name: dos-petsc
docs_dir: ..
site_dir: ../../build/site
exclude_docs: |
  /site/*
  !/site/extra.css
strict: true
use_directory_urls: false   # so that the pages open from a disk, too
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - install.md
      - other-programs.md
      - estimators.md
      - troubleshooting.md
      - checkpoints.md
      - clusters.md
      - combining.md
      - couplings.md
      - stored-ensembles.md
      - imaginary-mu-tables.md
      - python.md
  - Methods:
      - theories.md
      - wilson.md
      - four-fermi.md
      - method.md
      - spectral.md
      - transition.md
      - grand-canonical.md
      - hmc.md
      - study.md
      - validation.md
  - Reference:
      - commands.md
      - run-file.md
      - outputs.md
      - report.md
      - gauge-files.md
      - solvers.md
      - api.md
      - performance.md
      - architecture.md

theme:
  name: material
  font: false   # the site loads nothing from elsewhere
  palette: {primary: blue grey}
  features: [navigation.tabs, navigation.footer, content.code.copy]

hooks: [hooks.py]
extra_css: [site/extra.css]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}   # as GitHub's

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            allow_inspection: false   # reads the sources and imports nothing, so needs no PETSc
            docstring_style: null
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_labels: false
            show_attribute_values: false
            separate_signature: true
            inherited_members: [apply, matrix, assembled, close]
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            heading_level: 2

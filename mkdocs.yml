# The manual, which `make docs` builds into site/. It needs neither a network nor a server.
site_name: pdespread
site_description: A Python toolkit for epidemics that spread in space
strict: true

# Paths start at the repository's root, as docs/hooks/layout.py arranges.
nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - Installing: docs/install.md
  - How-to:
      - docs/equations.md
      - docs/cookbook.md
      - docs/maps.md
      - docs/map-files.md
      - docs/boundaries.md
      - docs/nonlocal.md
      - docs/travel.md
      - docs/groups.md
      - docs/delays.md
      - docs/movement.md
      - docs/analysis.md
      - docs/seasons.md
      - docs/waves.md
      - docs/proofs.md
      - docs/refine.md
      - docs/sweeps.md
      - docs/fitting.md
      - docs/case-tables.md
      - docs/individuals.md
      - docs/live.md
      - docs/trackers.md
      - docs/py-pde.md
  - Reference:
      - docs/models.md
      - docs/scenarios.md
      - docs/commands.md
      - docs/results.md
      - docs/api.md
      - docs/docstrings.md # written by docs/hooks/docstrings.py
      - docs/limits.md
  - Method:
      - docs/solvers.md
      - docs/subgrid.md
      - docs/papers.md
      - docs/performance.md
      - docs/architecture.md
  - Gallery: gallery/README.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/hooks/layout.py
  - docs/hooks/docstrings.py
  - docs/hooks/formulas.py

watch: [README.md, gallery, pdespread]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
    accent: deep orange

extra_css: [docs/theme/manual.css]
extra:
  # Without a script of this name, the offline plugin would load one from the web.
  polyfills: [docs/theme/iframe-worker.js]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives to headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search:
      # Dots and brackets part words too, so that `cell_km` finds `grid.cell_km`.
      separator: '[\s\-,:=\[\]()"/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
              # SymPy's functions take *args. tests/test_docstrings.py checks all the others.
              warn_unknown_params: false
            filters: ["!^_", "!^(of|plan|resume)$"] # These three are internal.
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false # it would name internal files
            show_symbol_type_heading: true

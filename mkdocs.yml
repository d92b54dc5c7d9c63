# The manual as a site. `mkdocs serve` shows it, and `mkdocs build --strict` writes it to site/.
site_name: scanfit
site_description: Simultaneous fits of correlated e+e- energy scans

theme:
  name: material
  font: false # the theme's own fonts would come from the network
  features: [content.code.copy, navigation.sections, search.highlight]

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - building-a-model.md
      - whole-paper.md
  - Describe an analysis:
      - analysis-file.md
      - inputs.md
      - expressions.md
      - cuts.md
      - spectra.md
      - yields.md
      - efficiency.md
      - line-shapes.md
      - physics.md
  - Fit:
      - method.md
      - minimising.md
      - choosing-a-method.md
      - studies.md
      - variations.md
  - Run and publish:
      - outputs.md
      - batch.md
      - performance.md
      - upgrading.md
  - Python:
      - python.md
      - api.md
  - Contribute:
      - code-map.md

validation:
  omitted_files: info # a page that `nav` does not list is still built and searched
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors of GitHub, so that a link works in the site and in the plain files.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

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
            show_root_heading: true
            show_source: false

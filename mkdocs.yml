site_name: stmix_jax
site_description: Income distributions for every area and year, from household counts per income class
strict: true
use_directory_urls: false # so that the built pages also open from a folder

nav:
  - Start here:
      - Overview: index.md
      - guide.md
  - Topics:
      - data.md
      - models.md
      - fitting.md
      - Checking a model: assessment.md
      - results.md
      - updating.md
      - report.md
      - plots.md
  - Reference:
      - command-line.md
      - api.md
      - method.md
      - coordinates.md
      - benchmarks.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would come from the network
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

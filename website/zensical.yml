# The build adds `nav` from the README's table of pages, and writes the result to build/mkdocs.yml.
site_name: polars_recur
docs_dir: manual
site_dir: site
use_directory_urls: false
extra_css: [style.css]
extra:
  generator: false

theme:
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
    - toc.follow

markdown_extensions:
  - attr_list
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            extensions: ["website.reference:TrueMethods"]
            docstring_style: numpy
            # Types stand in the signatures. tests/test_docstrings.py checks the sections.
            docstring_options: { warnings: false }
            docstring_section_style: list
            filters: ["!^_", "!^plot$"]
            group_by_category: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            line_length: 90

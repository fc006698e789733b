# `make docs` builds the site. Its menu is docs/index.md, and any broken link fails the build.
site_name: twosettle
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
theme:
  name: material
  font: false
  palette: { primary: teal }
  features: [navigation.sections, content.code.copy]
plugins: [search]
markdown_extensions: [tables, pymdownx.superfences, { toc: { permalink: true } }]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

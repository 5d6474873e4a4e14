site_name: napari-restore
site_description: Variational image restoration for CT and other images, live in napari
copyright: BSD-3-Clause. Research software, not a medical device.
use_directory_urls: false  # so that the pages also open as local files
exclude_docs: requirements.txt

theme:
  name: material
  font: false  # the default fonts come from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [scripts/typeset_formulas.py]
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as GitHub gives, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - choosing.md
      - denoise.md
      - inpaint.md
      - zoom.md
      - deblur.md
      - salt-and-pepper.md
      - metal.md
      - measure.md
      - degrade.md
      - quality.md
      - noise.md
      - stacks.md
      - convergence.md
      - sweeps.md
      - warnings.md
  - Files and scripts:
      - ct-files.md
      - saving.md
      - formats.md
      - batches.md
      - python.md
      - command-line.md
  - Reference:
      - reference/api.md
      - reference/measure.md
      - reference/solvers.md
      - reference/io.md
      - reference/commands.md
      - reference/samples.md
  - Methods:
      - models.md
      - figures.md
      - reproduction.md
      - glossary.md
  - Project:
      - platforms.md
      - release-notes.md
      - architecture.md

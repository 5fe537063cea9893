# `make site` builds this. docs/site/hooks.py adds the pages that come from outside docs/, and renders the equations.
site_name: optisys
site_description: Differentiable wave optics in PyTorch, to a stated tolerance
site_dir: build/site
strict: true
hooks: [docs/site/hooks.py]
exclude_docs: |
  *.py
  *.ipynb
  __pycache__/
not_in_nav: /source/
watch: [README.md, CONTRIBUTING.md]
extra_css: [site/style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the reader's own fonts, so that no page needs the network
  icon: {logo: material/camera-iris}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: indigo
      accent: deep orange
      toggle: {icon: material/weather-night, name: Dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: indigo
      accent: deep orange
      toggle: {icon: material/weather-sunny, name: Light colours}

extra:
  generator: false
  polyfills: [site/iframe-worker.js]  # ours, from hooks.py. Without this name the offline plug-in links to a CDN

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: []
            heading_level: 2
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences

# An entry may be a pattern, which stands for the pages that no earlier entry names. One with no page is left out.
nav:
  - Start:
      - Overview: index.md
      - first_system.md
      - gallery.md
      - coming_from.md
  - Tutorials:
      - tutorials/index.md
      - tutorials/first_bench.md
      - tutorials/fibre.md
      - tutorials/tweezers.md
      - tutorials/oalqg.md
      - tutorials/metalens.md
      - tutorials/coronagraph.md
      - tutorials/network.md
      - tutorials/camera.md
      - tutorials/fitting.md
      - tutorials/telescope.md
      - tutorials/*.md
  - Guide:
      - conventions.md
      - no_grids.md
      - grids_and_methods.md
      - files.md
      - lenses.md
      - measured_files.md
      - vector_fields.md
      - atoms.md
      - shapes.md
      - imaging.md
      - optimization.md
      - lab.md
      - bench.md
      - meta_atoms.md
      - large_designs.md
      - plugins.md
  - Theory:
      - theory/tolerance.md
      - theory/free_space.md
      - theory/vector.md
      - theory/carriers.md
      - theory/band_limited_elements.md
      - theory/planner.md
      - theory/symmetry.md
      - theory/lenses.md
      - theory/imaging.md
      - theory/sources.md
  - Reference:
      - System files:
          - Keys: keys.md
          - elements.md
          - methods.md
      - Python:
          - api/optisys.md
          - api/optisys.elements.md
          - api/optisys.propagators.md
          - api/optisys.interop.md
          - api/optisys.plugin.md
  - Project:
      - benchmarks.md
      - limits.md
      - architecture.md
      - CHANGELOG.md
      - CONTRIBUTING.md

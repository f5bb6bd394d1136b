site_name: jaxtomo
site_description: Differentiable seismic traveltime tomography in JAX
# With this, and with no font or script from elsewhere, the built site opens from a folder and needs no network.
use_directory_urls: false
hooks: [mkdocs_hooks.py]
watch: [README.md, jaxtomo]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Using it:
      - Commands: commands.md
      - Python: python.md
      - Picking first breaks: picking.md
      - Data files: data.md
      - Configs: configs.md
      - Conventions: conventions.md
  - Methods:
      - First breaks: first-break.md
      - Three dimensions: three-dimensions.md
      - DSR tomography: dsr.md
      - Slope tomography: slope.md
      - Picking slopes: slope-picking.md
      - Anisotropy and diffractions: anisotropy.md
      - Reflection tomography: reflection.md
      - Time to depth: time-to-depth.md
      - Wavefront tomography: wavefront.md
      - Kirchhoff imaging: imaging.md
  - Research:
      - Inversion: inversion.md
      - Your own objective: objectives.md
      - JAX transformations: transformations.md
      - Workbench: workbench.md
      - The solver: solver.md
  - Reference:
      - Public names: api.md
      - API reference: reference.md
      - Papers: papers.md
      - Development: development.md

validation:
  links:
    anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [mkdocs_hooks.py:FencedExamples]
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

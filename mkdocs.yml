site_name: ltrcsim
docs_dir: build/pages  # scripts/gather_pages.py fills it
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder
strict: true
validation:
  anchors: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [griffe_inherited_docstrings]
            inherited_members: true
            filters: ["!^_"]
            heading_level: 2
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: README.md
  - docs/index.md
  - Fit my cohort:
      - Tutorial: docs/tutorial.md
      - From a file: docs/own-data.md
      - Sharing a study or a fit: docs/sharing.md
      - docs/groups.md
      - docs/competing-risks.md
      - Intervals: docs/intervals.md
      - docs/forests.md
      - Coming from R: docs/from-r.md
  - Run my study:
      - Tutorial: docs/own-study.md
      - docs/add-your-method.md
      - docs/designs.md
      - Methods and measures: docs/measures.md
      - docs/predictions.md
      - Steps: docs/steps.md
      - docs/studies.md
      - docs/tables.md
      - docs/plug-ins.md
      - docs/clusters.md
  - Reproduce a paper:
      - docs/reproduction.md
      - Your own published table: docs/references.md
  - Reference:
      - Python at a glance: docs/python.md
      - api.md
      - docs/methods.md
      - docs/formats.md
      - docs/benchmarks.md
      - CHANGELOG.md
  - Develop:
      - CONTRIBUTING.md
      - docs/architecture.md

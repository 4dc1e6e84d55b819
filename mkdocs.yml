site_name: xtvd
site_description: Fill the gaps in climate records, with error bars
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Tasks:
      - reading.md
      - uncertainty.md
      - breaks.md
      - variables.md
      - bad_readings.md
      - reanalysis.md
      - places.md
      - validation.md
      - plots.md
      - large.md
      - publishing.md
  - Reference:
      - options.md
      - cli.md
      - api.md
      - formats.md
      - input.md
      - output.md
      - quantities.md
      - spatial.md
      - scores.md
      - pictures.md
      - scale.md
  - Background:
      - method.md
      - results.md
      - architecture.md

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
  - Getting started: index.md
  - Using xtvd:
      - Choosing options: options.md
      - The sd, flags and members: uncertainty.md
      - Breaks and homogenisation: breaks.md
      - Fills that make physical sense: quantities.md
      - Rain, bad readings and helpers: beyond.md
      - Grids and new sites: places.md
      - Validation: validation.md
      - Pictures and the report: plots.md
      - The command line: cli.md
      - Large archives: large.md
      - When not to trust a fill: limits.md
  - Reference:
      - Input and output: input.md
      - File formats: formats.md
      - API: api.md
  - Method and results:
      - The method: method.md
      - Measured results: results.md
      - The paper's experiments: paper.md
  - For contributors: architecture.md

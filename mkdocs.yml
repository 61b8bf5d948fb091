site_name: ecgbio
site_description: Recognise a person from four seconds of finger ECG
copyright: © the ecgbio contributors, under the BSD 3-Clause licence
use_directory_urls: false  # so that the pages can be read without a server too

theme:
  name: material
  font: false  # the site loads nothing from the internet
  icon:
    logo: material/heart-pulse
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: teal
      toggle: {icon: material/weather-night, name: Use the dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: teal
      toggle: {icon: material/weather-sunny, name: Use the light colours}
extra_css: [style.css]

hooks: [docs/hooks/reference.py, docs/hooks/project_files.py]
exclude_docs: /hooks/
not_in_nav: /project/
watch: [ecgbio, examples]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # tests/test_docstrings.py holds the docstrings to their signatures.
            docstring_options: {warnings: false}
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start here: index.md
  - Your own recordings: guide/recordings.md
  - Examples: project/examples/README.md
  - Build a lock:
      - The lock: guide/lock.md
      - The lock screen: guide/lock-screen.md
      - Live sensors: guide/sensors.md
      - Security: guide/security.md
  - Compare methods and train:
      - Measure a method: guide/evaluation.md
      - Tune with scikit-learn: guide/tuning.md
      - Train on your device: guide/training.md
  - Extend it:
      - Your own method: guide/own-method.md
      - Write a plugin: guide/plugins.md
  - Methods:
      - Side by side: methods/index.md
      - Model card: methods/model-card.md
      - Learned baselines: methods/learned.md
      - Arteaga-Falconi 2016: methods/arteaga2016.md
      - Lourenço 2011: methods/lourenco2011.md
      - Carreiras 2014: methods/carreiras2014.md
      - Adjerid and Boukerma 2016: methods/acdct.md
      - EEG: methods/eeg.md
      - The quality check: methods/quality-check.md
      - FM sound: methods/fm-sound.md
  - Reference:
      - Commands: reference/commands.md
      - Stages: reference/stages.md
      - Python:
          - All names: reference/python.md
          - reference/ecgbio.md
          - reference/ecgbio.datasets.md
          - reference/ecgbio.evaluation.md
          - reference/ecgbio.io.md
          - reference/ecgbio.lock.md
          - reference/ecgbio.plot.md
          - reference/ecgbio.stages.md
          - reference/ecgbio.testing.md
          - reference/ecgbio.training.md
      - File formats: reference/formats.md
      - Data sets and trials: reference/datasets.md
      - Error rates: reference/error-rates.md
      - Saved pipelines: reference/saved-pipelines.md
      - The lock's rules: reference/lock-rules.md
      - The lock's store: reference/store.md
      - The HTTP API: reference/http-api.md
  - Development:
      - Contributing: development/contributing.md
      - Architecture: development/architecture.md
      - Performance: development/performance.md
      - The studies' scripts: project/pipelines/README.md
      - Changelog: project/CHANGELOG.md
      - Licence: project/LICENSE.md
      - Notice: project/NOTICE.md

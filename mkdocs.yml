site_name: cycler
site_description: Cycling data assimilation from one YAML file
site_dir: site
use_directory_urls: false  # Links then work when site/index.html is opened with no server.

theme:
  name: material
  font: false  # The site must load nothing from the network.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins: [search]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

# `mkdocs build --strict` fails on any of these warnings.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - how-to/analyse-a-file.md
      - how-to/cycle-your-model.md
      - how-to/cron-suite.md
      - how-to/health.md
      - how-to/osse.md
      - how-to/estimate-errors.md
      - how-to/diagnose.md
      - how-to/troubleshoot.md
      - how-to/convert.md
      - how-to/add-an-operator.md
      - how-to/extend.md
  - Methods:
      - methods/variational.md
      - methods/background-error.md
      - methods/constraints.md
      - methods/ensembles.md
      - methods/classical.md
      - methods/quality-control.md
      - methods/bias.md
      - methods/operators.md
      - methods/radiances.md
      - methods/rain.md
      - methods/diagnostics.md
      - methods/global-model.md
      - methods/physics.md
      - methods/small-models.md
  - Reference:
      - reference/configuration.md
      - reference/config.md
      - reference/gridded-files.md
      - reference/observations.md
      - Observation formats:
          - reference/formats/csv.md
          - reference/formats/bufr.md
          - reference/formats/prepbufr.md
          - reference/formats/ioda.md
          - reference/formats/dart.md
          - reference/formats/little_r.md
          - reference/formats/igra.md
      - reference/outputs.md
      - reference/limits.md
      - reference/python.md
      - glossary.md
  - The project:
      - results.md
      - studies.md
      - architecture.md

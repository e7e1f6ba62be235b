site_name: jaxmort
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [scripts/manual/commands.py]
markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.superfences
  - pymdownx.snippets: { check_paths: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - index.md
      - getting-started.md
  - Jobs:
      - database.md
      - life-tables.md
      - small-populations.md
      - comparing-groups.md
      - explaining-a-difference.md
      - experience-study.md
      - surfaces.md
      - forecasts.md
      - a-valuation-basis.md
      - posteriors.md
      - differentiable-fits.md
      - knot-research.md
      - adding-a-law.md
      - from-mortalitylaws.md
  - In and out:
      - data.md
      - lifetimes.md
      - plots-and-reports.md
      - saved-fits.md
      - batches.md
      - gpu.md
  - Methods:
      - choosing-a-model.md
      - models.md
      - splines.md
      - statistics.md
      - uncertainty.md
      - estimators.md
      - graduation-tests.md
  - Evidence:
      - verification.md
      - performance.md
      - experiments.md
      - papers.md
  - Reference:
      - api.md
      - commands.md
      - reference.md
      - glossary.md
      - bibliography.md
  - Contributors:
      - contributing.md
      - architecture.md

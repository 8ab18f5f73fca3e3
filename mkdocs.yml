# The manual as a site, for Zensical, which scripts/build_site.py runs.
# It loads nothing from outside. Web fonts, repo_url, Mermaid and the offline plugin each would.
site_name: fastrack-gym
site_description: A Gymnasium quadrotor that no planner can crash
use_directory_urls: false # So that it can be read with no server.

theme:
  font: false
  icon:
    logo: material/quadcopter
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]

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
            docstring_section_style: list
            heading_level: 3
            line_length: 90
            members_order: source
            merge_init_into_class: true
            preload_modules: [shields]
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - install.md
      - tutorial.md
      - log-to-lidar.md
      - choosing-a-table.md
  - Guides:
      - training.md
      - worlds-and-planners.md
      - fast-flight.md
      - maps.md
      - crowds-and-swarms.md
      - your-own-drone.md
      - sensors.md
      - shield-another-system.md
      - evaluation.md
      - replay.md
  - How it works:
      - guarantee.md
      - tube.md
      - grid-solver.md
  - Reference:
      - environment.md
      - vehicles.md
      - games-and-tables.md
      - api.md
      - glossary.md
      - benchmarks.md
      - architecture.md

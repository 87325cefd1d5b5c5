site_name: hpcabm
site_description: Estimate and validate stochastic agent-based models, on a laptop or an HPC cluster
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [tools/site.py]
not_in_nav: /repository/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra:
  generator: false

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

nav:
  - Start:
      - Overview: index.md
      - First steps: first-steps.md
      - Choosing a study: choosing.md
      - Glossary: glossary.md
  - Gallery:
      - An epidemic: gallery-epidemic.md
      - Predators and prey: gallery-predators.md
      - A laboratory experiment: gallery-laboratory.md
      - A Mesa model on a cluster: gallery-cluster.md
  - How to:
      - Fit a model to its data: recipes.md
      - Write a model: models.md
      - Use Mesa or MultiVeStA: mesa.md
      - Use AgentPy or Starsim: agentpy-starsim.md
      - Use a program: programs.md
      - Write a job file: jobs.md
      - Describe data: data.md
      - Read a file: formats.md
      - Run, stop and resume: commands.md
      - Use a cluster: clusters.md
      - Report and publish: reports.md
  - Methods:
      - Estimate: estimate.md
      - Simulated moments: default-estimator.md
      - The learned posterior: posterior.md
      - Derived quantities: quantities.md
      - Forecasts and policies: predict.md
      - Monte Carlo tests: monte-carlo.md
      - Simulate: simulate.md
      - Transient analysis: transient.md
      - Steady state: steady-state.md
      - Sensitivity: sensitivity.md
      - Queries: query.md
      - Regression: regression.md
      - Selection: selection.md
      - Similarity: similarity.md
  - Reference:
      - Job keys: reference-jobs.md
      - Profile keys: reference-profiles.md
      - Commands: reference-commands.md
      - Python: reference-python.md
      - Built-in models: built-in-models.md
      - The store: store.md
      - Performance: performance.md
      - The papers' experiments: experiments.md
      - Departures from the papers: departures.md
      - Architecture: architecture.md
      - Changelog: changelog.md

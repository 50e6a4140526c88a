site_name: discopt
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Getting started: index.md
  - Modelling: modelling.md
  - Non-linear models: nonlinear.md
  - Any Python function: blackbox.md
  - torch: torch.md
  - Bundled models: models.md
  - Solving and results: results.md
  - Bounds and proofs: proofs.md
  - Files: files.md
  - Command line: cli.md
  - From other tools: migrating.md
  - Backends: backends.md
  - Writing a backend: plugins.md
  - Large runs: large-runs.md
  - The method: method.md
  - The published method: paper.md
  - Benchmarks: benchmarks.md
  - API reference: reference.md
  - Architecture: architecture.md
  - Measurements for contributors: measurements.md

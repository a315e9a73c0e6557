site_name: bilevel-models
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - .ci/equations_hook.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorials/tariff.md
      - tutorials/first-model.md
      - tutorials/strategic-bidding.md
      - tutorials/pypsa.md
      - tutorials/integer-follower.md
      - tutorials/formulation-class.md
      - tutorials/comparing-formulations.md
      - tutorials/cuts-to-table.md
  - Models:
      - EPMP: epmp.md
      - TLOU: tlou.md
      - Retailer: retailer.md
      - DSM: dsm.md
      - Aggregator: aggregator.md
      - modelling.md
      - importing.md
      - large-models.md
      - prosumer-tariffs.md
      - network-bidding.md
  - Data and results:
      - files.md
      - market-files.md
      - mibs-files.md
      - results.md
      - plots.md
      - equations.md
  - Research:
      - evaluation.md
      - heuristics.md
      - built-in-heuristics.md
      - library.md
      - certify.md
      - parallel.md
      - research.md
      - plugins.md
  - The papers' studies:
      - studies/index.md
      - EPMP: studies/epmp.md
      - TLOU: studies/tlou.md
      - Retailer: studies/retailer.md
      - DSM: studies/dsm.md
      - Aggregator: studies/aggregator.md
  - Guarantees:
      - method.md
      - proofs.md
      - ties.md
      - lifting.md
      - linked-followers.md
  - Reference:
      - command-line.md
      - python.md
      - solvers.md
      - benchmarks.md
      - architecture.md
  - Appendix:
      - Algorithms: algorithms/index.md
      - algorithms/devices.md
      - algorithms/branch-and-cut.md
      - algorithms/worst-reply.md
      - algorithms/pessimistic.md
      - algorithms/epmp.md
      - algorithms/tlou.md
      - algorithms/aggregator.md

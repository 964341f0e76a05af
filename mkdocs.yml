# `make docs` builds the manual into site/. Every page under docs/ needs a line in `nav`.
site_name: liepool
site_description: Build and certify operator pools, and benchmark VQE methods
strict: true
use_directory_urls: false  # So that the pages also open as plain files.
hooks: [docs/site/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [site/style.css]
watch: [README.md, src]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Benchmark your own method: how-to/own-method.md
      - how-to/pauli-sums.md
      - Find an excited state: how-to/excited-states.md
      - Optimise orbitals and geometries: how-to/pyscf.md
      - Use SciPy's optimisers: how-to/scipy.md
      - Measure an energy from counts: how-to/noise.md
      - Run on a Qiskit sampler: how-to/sampler.md
      - Feed counts to SQD: how-to/sqd.md
      - Run on a cluster: cluster.md
      - python.md
  - Explanations:
      - explanations/vqe.md
      - explanations/blocks.md
      - explanations/orbitals.md
      - explanations/target-state.md
      - explanations/pools.md
      - completeness.md
      - explanations/adapt.md
      - explanations/ni-ducc.md
      - explanations/block-adapt.md
      - explanations/tups.md
      - explanations/exact-simulator.md
      - large.md
      - exact-energies.md
      - hardware.md
      - noise.md
      - finite-shots.md
  - Reference:
      - command-line.md
      - configuration.md
      - reference/liepool.md
      - reference/algebra.md
  - Measurements:
      - results.md
      - benchmarks.md
  - Project:
      - architecture.md
      - Licence: licence.md
      - Citing: citing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Or they would be fetched from Google.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    primary: blue grey

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # The anchors that GitHub makes.

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false
            docstring_style: google
            docstring_section_style: list
            docstring_options: {ignore_init_summary: true}
            filters: ["!^_", "^__(contains|mul)__$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            show_symbol_type_toc: true
            signature_crossrefs: true

extra:
  # Options of mkdocstrings for single names. Users are handed these classes, and some members are internal.
  reference:
    liepool.Block: {members: [string, masks, classes]}
    liepool.Certificate: {merge_init_into_class: false}
    liepool.FciSolver: {members: false}
    liepool.Meter:
      merge_init_into_class: false
      members: [energy, energy_and_gradient, pool_gradients, minimise, probabilities, cnots, uncertainty, gradient_errors, shots_left]
    liepool.Molecule: {merge_init_into_class: false, members: [qubits, hf_energy, description]}
    liepool.PauliString: &string {members: [qubits, x, z, weight, parse, anticommutes, __mul__]}
    liepool.PauliSum: {merge_init_into_class: false, members: false}
    liepool.Pool: {merge_init_into_class: false}
    liepool.Run: {merge_init_into_class: false}
    liepool.algebra.LieAlgebra: {merge_init_into_class: false, members: [qubits, name, dimension, __contains__]}
    liepool.algebra.PauliString: *string

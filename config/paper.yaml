# The paper's tables and figures, with our defaults beside them: snakemake --cores 2 --configfile config/paper.yaml
campaign: paper

molecules:
  LiH: {chain: Li H, bond_lengths: 1.3}
  H6: {chain: H6, bond_lengths: 3.0}
  H8: {chain: H8, bond_lengths: 0.8}
  H2O: {file: config/water.xyz, basis: 6-31g}

# Water's runs take nearly three hours on two cores with these. On a cluster, lift them with --config 'budgets={}'.
budgets:
  H2O/*/mb-adapt-k30-paper: {max_parameters: 1000}
  H2O/*/mb-adapt-k20-paper: {max_parameters: 300}
  H2O/*/mb-adapt-k10-paper: {max_parameters: 160}
  H2O/*/mb-adapt-k5-paper: {max_parameters: 60}
  H2O/*/mb-adapt-k1-paper: {max_parameters: 20}
  H2O/*/qeb-adapt-paper: {max_parameters: 260}
  H2O/*/mb-adapt-k20: {max_parameters: 300}
  H2O/*/mb-adapt-k10: {max_parameters: 200}
  H2O/*/mb-adapt-k5: {max_parameters: 120}
  H2O/*/mb-adapt-k1: {max_parameters: 30}

pools:
  core: {preset: paper, contents: core}
  starters: {preset: paper, contents: starters}
  random: {preset: paper, contents: random}
  small: {preset: paper, contents: small, pool_size: 60}

defaults:
  target_error: 2.0e-4
  max_parameters: 1500

runs:
  # Figure 2
  - {method: qeb-adapt, pool: paper, molecules: &small [LiH, H6, H8], max_parameters: 300, target_error: 1.0e-6}
  - {method: mb-adapt, batch: 1, pool: paper, molecules: *small, max_parameters: 400}
  - {method: mb-adapt, batch: [5, 10, 20, 30], pool: paper, molecules: *small}
  - {method: qeb-adapt, pool: paper, molecules: H2O, max_evaluations: 8000000}
  - {method: mb-adapt, batch: [1, 5, 10, 20, 30], pool: paper, molecules: H2O, max_evaluations: 200000}
  # Figure 3
  - {method: ni-ducc, layers: [5, 10], pool: paper, molecules: [LiH, H6], max_evaluations: 1500}
  - {method: ni-ducc, layers: [5, 10, 25], pool: paper, molecules: H8, max_evaluations: 500}
  - {method: ni-ducc, layers: 25, pool: paper, molecules: H2O, max_evaluations: 1500, target_error: 1.6e-3}
  - {method: ni-ducc, layers: 10, pool: core, molecules: H6, max_evaluations: 1500}
  - {method: ni-ducc, layers: 10, pool: starters, molecules: H6, max_evaluations: 1500}
  - {method: ni-ducc, layers: 25, pool: random, seed: [0, 1, 2, 3], molecules: H8, max_evaluations: 500}
  # Figure 4
  - {method: mb-adapt, batch: 30, pool: random, seed: [0, 1, 2, 3], molecules: H8, max_parameters: 600}
  - {method: mb-adapt, batch: 20, pool: small, molecules: H8}
  - {method: mb-adapt, batch: 10, pool: core, molecules: H6}
  - {method: mb-adapt, batch: 10, pool: starters, molecules: H6}
  # Ours
  - {method: qeb-adapt, molecules: *small, max_parameters: 300, target_error: 1.0e-6}
  - {method: mb-adapt, batch: [1, 5, 10, 20, 30], molecules: *small, target_error: 1.0e-3}
  - {method: ni-ducc, layers: [2, 5], molecules: *small, max_evaluations: 500}
  - {method: mb-adapt, name: gain, selection: gain, target_error: 1.6e-3, max_evaluations: 2000000}
  - {method: mb-adapt, batch: [1, 5, 10, 20, 30], molecules: H2O, target_error: 1.6e-3, max_evaluations: 1000000}
  - {method: ni-ducc, layers: 2, molecules: H2O, target_error: 1.6e-3, max_evaluations: 30}

figures:
  figure2: {runs: ["*/*-adapt*-paper"]}
  figure3: {runs: ["H*/ni-ducc-k*-*"], against: [evaluations, shift_evaluations]}
  figure4:
    runs: [H8/*/mb-adapt-k20-*, H8/*/mb-adapt-k30-random*, H6/*/mb-adapt-k10-*]
    against: [iteration, cnots]

# Each figure that the paper states, the run or pool that repeats it, and ours. Costs are at chemical accuracy.
published:
  - {molecule: LiH, statement: "QEB pool size", quantity: qeb_size_in_paper, relation: exactly, value: 561,
     like_for_like: paper, ours: default}
  - {molecule: LiH, statement: "core size", quantity: core_size, relation: exactly, value: 20,
     like_for_like: paper, ours: default}
  - {molecule: LiH, statement: "pool size", quantity: pool_size, relation: exactly, value: 34,
     like_for_like: paper, ours: default}
  - {molecule: H6, statement: "QEB pool size", quantity: qeb_size_in_paper, relation: exactly, value: 561,
     like_for_like: paper, ours: default}
  - {molecule: H6, statement: "core size", quantity: core_size, relation: exactly, value: 20,
     like_for_like: paper, ours: default}
  - {molecule: H6, statement: "pool size", quantity: pool_size, relation: exactly, value: 59,
     like_for_like: paper, ours: default}
  - {molecule: H8, statement: "QEB pool size", quantity: qeb_size_in_paper, relation: exactly, value: 1940,
     like_for_like: paper, ours: default}
  - {molecule: H8, statement: "core size", quantity: core_size, relation: exactly, value: 28,
     like_for_like: paper, ours: default}
  - {molecule: H8, statement: "pool size", quantity: pool_size, relation: exactly, value: 174,
     like_for_like: paper, ours: default}
  - {molecule: H2O, statement: "QEB pool size", quantity: qeb_size_in_paper, relation: exactly, value: 15275,
     like_for_like: paper, ours: default}
  - {molecule: H2O, statement: "core size", quantity: core_size, relation: exactly, value: 48,
     like_for_like: paper, ours: default}
  - {molecule: H2O, statement: "pool size", quantity: pool_size, relation: exactly, value: 667,
     like_for_like: paper, ours: default}
  - {molecule: LiH, statement: "QEB-ADAPT, parameters at high precision", quantity: final_parameters, relation: below, value: 60,
     like_for_like: qeb-adapt-paper, ours: qeb-adapt}
  - {molecule: LiH, statement: "QEB-ADAPT, CNOTs at high precision", quantity: final_cnots, relation: below, value: 600,
     like_for_like: qeb-adapt-paper, ours: qeb-adapt}
  - {molecule: H6, statement: "MB-ADAPT k = 10, parameters", quantity: parameters, relation: below, value: 50,
     like_for_like: mb-adapt-k10-paper, ours: mb-adapt-k10}
  - {molecule: H6, statement: "MB-ADAPT k = 10, CNOTs", quantity: cnots, relation: about, value: 200,
     like_for_like: mb-adapt-k10-paper, ours: mb-adapt-k10}
  - {molecule: H6, statement: "QEB-ADAPT, parameters", quantity: parameters, relation: about, value: 150,
     like_for_like: qeb-adapt-paper, ours: qeb-adapt}
  - {molecule: H6, statement: "QEB-ADAPT, CNOTs", quantity: cnots, relation: above, value: 1600,
     like_for_like: qeb-adapt-paper, ours: qeb-adapt}
  - {molecule: H8, statement: "QEB-ADAPT, parameters", quantity: parameters, relation: about, value: 100,
     like_for_like: qeb-adapt-paper, ours: qeb-adapt}
  - {molecule: H8, statement: "QEB-ADAPT, CNOTs", quantity: cnots, relation: about, value: 1500,
     like_for_like: qeb-adapt-paper, ours: qeb-adapt}
  - {molecule: H8, statement: "MB-ADAPT k = 20, parameters", quantity: parameters, relation: above, value: 1000,
     like_for_like: mb-adapt-k20-paper, ours: mb-adapt-k20}
  - {molecule: H8, statement: "MB-ADAPT k = 20, CNOTs", quantity: cnots, relation: above, value: 8000,
     like_for_like: mb-adapt-k20-paper, ours: mb-adapt-k20}
  - {molecule: H2O, statement: "MB-ADAPT k = 30, final error", quantity: final_error, relation: about, value: 2.5e-3,
     like_for_like: mb-adapt-k30-paper, ours: mb-adapt-k30}
  - {molecule: H6, statement: "NI-DUCC k = 5, parameters", quantity: parameters, relation: about, value: 295,
     like_for_like: ni-ducc-k5-paper, ours: ni-ducc-k5}
  - {molecule: H6, statement: "NI-DUCC k = 5, CNOTs", quantity: cnots, relation: about, value: 1990,
     like_for_like: ni-ducc-k5-paper, ours: ni-ducc-k5}
  - {molecule: H6, statement: "NI-DUCC k = 10, parameters", quantity: parameters, relation: about, value: 590,
     like_for_like: ni-ducc-k10-paper, ours: ni-ducc-k5}
  - {molecule: H6, statement: "NI-DUCC k = 10, CNOTs", quantity: cnots, relation: about, value: 3980,
     like_for_like: ni-ducc-k10-paper, ours: ni-ducc-k5}
  - {molecule: H8, statement: "NI-DUCC k = 25, parameters", quantity: parameters, relation: about, value: 4350,
     like_for_like: ni-ducc-k25-paper, ours: ni-ducc-k2}
  - {molecule: H8, statement: "NI-DUCC k = 25, CNOTs", quantity: cnots, relation: about, value: 25800,
     like_for_like: ni-ducc-k25-paper, ours: ni-ducc-k2}
  - {molecule: H2O, statement: "NI-DUCC k = 25, parameters", quantity: parameters, relation: about, value: 16725,
     like_for_like: ni-ducc-k25-paper, ours: ni-ducc-k2}
  - {molecule: H2O, statement: "NI-DUCC k = 25, CNOTs", quantity: cnots, relation: about, value: 99850,
     like_for_like: ni-ducc-k25-paper, ours: ni-ducc-k2}
  - {molecule: H2O, statement: "NI-DUCC k = 25, evaluations", quantity: evaluations, relation: about, value: 1500,
     like_for_like: ni-ducc-k25-paper, ours: ni-ducc-k2}
  - {molecule: H8, statement: "NI-DUCC on a random pool, final error", quantity: final_error, relation: above, value: 1.0e-2,
     like_for_like: ni-ducc-k25-random, ours: ni-ducc-k2}
  - {molecule: H8, statement: "MB-ADAPT on the small pool, final error", quantity: final_error, relation: below, value: 1.6e-3,
     like_for_like: mb-adapt-k20-small, ours: mb-adapt-k20}
  - {molecule: H6, statement: "NI-DUCC on the starters alone, final error", quantity: final_error, relation: about, value: 1.6e-3,
     like_for_like: ni-ducc-k10-starters, ours: ni-ducc-k5}

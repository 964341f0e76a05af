# Water's six lowest vertical excitations in aug-cc-pVDZ, on 80 qubits. gaps.csv has them in eV. The geometry is that of
# the QUEST database (Loos and others, J. Chem. Theory Comput. 14, 4360), which gives 7.533, 9.318 and 9.941 eV for the
# singlets B1, A2 and A1, and 7.143, 9.144 and 9.486 eV for the triplets.
#   a laptop with 16 GB:  snakemake --cores 2 --configfile config/excited.yaml
campaign: excited

molecules:
  H2O:
    atoms: O 0 0 -0.06990253; H 0 0.75753211 0.51843474; H 0 -0.75753211 0.51843474
    basis: aug-cc-pvdz
    frozen_core: 1
    irrep: A1
    states:
      - {irrep: B1}
      - {irrep: A2}
      - {root: 1}
      - {spin: 2, irrep: B1}
      - {spin: 2, irrep: A2}
      - {spin: 2, irrep: A1}

# With one target for all, the states end at much the same error, and most of it cancels in their gaps.
runs:
  - {method: fermionic-adapt, orbitals: natural, target_error: 2.5e-3, simulator: selected, threads: 1, memory_mb: 8000}

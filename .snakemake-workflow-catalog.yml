# What the Snakemake workflow catalogue shows of this repository.
usage:
  mandatory-flags:
    desc: None. First install liepool beside Snakemake, with `pip install .` in a checkout of the same release.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true

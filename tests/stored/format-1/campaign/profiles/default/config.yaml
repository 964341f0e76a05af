# Snakemake reads this on every start in this folder.
keep-going: true # one failed run does not stop the others
rerun-incomplete: true # a killed run resumes from its checkpoint
scheduler: greedy

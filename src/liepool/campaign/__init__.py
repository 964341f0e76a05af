"""Many runs from one configuration: the job list that Snakemake follows, and the tables and figures at its end."""

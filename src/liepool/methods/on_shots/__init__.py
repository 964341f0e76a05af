"""What the methods do in a run with `--shots`, where every value is an estimate with an error.

`meter` spends the budget, `racing` selects generators, and `descent` optimises angles. No estimate ever ends such a
run, since one that looks converged may be lucky. Where it sees no more progress, it measures more precisely.
"""

"""What measuring an energy costs: a plan of groups, each group's basis change, and what its shots would give."""

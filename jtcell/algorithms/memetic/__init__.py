"""MemeticTCell: niches of self-adapting effectors, a memory, and local search with derivatives."""

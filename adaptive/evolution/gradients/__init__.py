"""Selection at one place in trait space: the derivatives of invasion fitness, and the mutants that can invade.

Start with `trait_point`. Its derivatives by the mutant's traits come from `differences`, which uses `corners`,
`fitness_slice` and `stencils`. Derivatives by the residents' traits are in `jacobian`.
"""

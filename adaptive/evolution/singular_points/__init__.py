"""Singular points: the trait values at which directional selection stops, and their classes.

Start with `search`. With one trait, `scan` reads the gradient across the range, `candidates` picks the places to look
at closely, and `bracket` or `noisy_root` locates each change of sign. With several traits, `newton` finds the roots.
`classify` then gives each root its class, with the help of `invadability` and `strong_stability`.
"""

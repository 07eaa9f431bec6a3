"""The reference method: invasion exponents by plain simulation, as a check on the engine.

This package is also the shortest true account of what an exponent is. Start with `exponent.py`. It calls the user's
untouched methods on plain densities, not their logarithms. It has no compiler, no early stop and no fast path, and it
imports only `adaptive.core`, so that it can't share the mistakes of the usual, compiled computation (the engine).
"""

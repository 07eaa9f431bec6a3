"""The user's model and strategies as compiled kernels or in Python, and the audit that compares the two."""

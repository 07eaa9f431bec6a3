"""The user's model as compiled kernels, or in Python."""

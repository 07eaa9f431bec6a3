"""The kernels that are compiled once for all models. They prepare a row, call the model, and convert its output."""

"""Evolution in finite populations."""

"""The names and phrases from which several results build their sentences."""

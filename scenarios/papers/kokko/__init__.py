"""Kokko & Ruxton (2000), Breeding suppression and predator-prey dynamics."""

"""Panels and marks that the figures of several results share."""

"""Wording that several results share."""

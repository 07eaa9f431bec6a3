"""Models, strategies, scenarios, errors, and the readers of tables and records. Nothing here runs a model."""

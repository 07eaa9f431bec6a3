"""Five papers: their ecologies, their scenarios, and their results recomputed."""

"""Selection at one place in trait space."""

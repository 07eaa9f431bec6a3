"""Selection gradients, and where they lead."""

"""Kaitala, Mappes & Ylönen (1997), Delayed female reproduction in equilibrium and chaotic populations."""

"""Hanski, Hansson & Henttonen (1991).

Specialist predators, generalist predators, and the microtine rodent cycle.
"""

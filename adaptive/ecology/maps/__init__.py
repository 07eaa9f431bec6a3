"""Trajectories in discrete time."""

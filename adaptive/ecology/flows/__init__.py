"""Trajectories in continuous time."""

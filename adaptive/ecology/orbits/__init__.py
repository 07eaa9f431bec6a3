"""What the trajectories of maps and flows share."""

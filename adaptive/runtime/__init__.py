"""What a long analysis needs around it: parallel work, progress, checkpoints, and fingerprints of the user's code."""

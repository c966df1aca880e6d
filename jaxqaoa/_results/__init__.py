"""What training and sweeps return, and the folders that keep it."""

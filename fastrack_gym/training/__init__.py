"""Training planners with Stable-Baselines3, and the run folders that hold them."""

"""Where the quadrotor flies: worlds, their files and their tiles."""

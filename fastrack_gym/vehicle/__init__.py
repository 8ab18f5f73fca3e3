"""The quadrotor: its equations, its PyBullet body and the wind on it."""

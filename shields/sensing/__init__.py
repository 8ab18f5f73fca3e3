"""A map of the space that a lidar or a depth camera has shown to be empty."""

"""Quality control and thinning."""

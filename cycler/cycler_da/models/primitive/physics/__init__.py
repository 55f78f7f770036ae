"""What the physical parametrisations share."""

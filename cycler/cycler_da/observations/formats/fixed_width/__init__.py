"""Text formats whose fields stand in fixed columns."""

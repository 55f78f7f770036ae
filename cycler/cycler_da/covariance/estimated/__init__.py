"""A B that was estimated from samples."""

"""States as flat vectors, and the spaces that give them meaning."""

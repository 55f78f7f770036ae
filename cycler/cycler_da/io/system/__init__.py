"""Files, downloads, other programs and plugins. Nothing here imports a numerical library."""

"""The YAML config: its sections, layers and messages. Nothing here imports a numerical library."""

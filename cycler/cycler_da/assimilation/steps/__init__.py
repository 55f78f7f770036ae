"""The optional parts of an assimilation. Each joins it through the hooks of `AssimilationStep`."""

"""Linear operators, minimisers and their checks. Nothing here knows of the atmosphere."""

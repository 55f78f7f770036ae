"""Linear operators, and the tests of their adjoints."""

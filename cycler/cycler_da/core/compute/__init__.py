"""Making loops fast and spreading them over cores, with the same bits on any number."""

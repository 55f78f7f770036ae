"""One HTML page about a run or several, made from their directories alone."""

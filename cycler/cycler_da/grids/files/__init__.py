"""Users' gridded files: finding their fields, axes and times, and writing an analysis in their layout."""

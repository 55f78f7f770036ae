"""The assimilation of one window: screening, the optional steps, the analysis, and its feedback."""

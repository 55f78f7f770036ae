"""What a cycle tells of itself: its summary, feedback and scores."""

"""Problem files and control tables."""

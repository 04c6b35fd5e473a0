"""The result of a solve, its file and its figure."""

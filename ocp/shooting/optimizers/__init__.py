"""Optimisers for a program: each is in its own file."""

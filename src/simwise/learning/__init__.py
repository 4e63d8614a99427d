"""Families of related problems, and training on them."""

"""Comparisons between optimisers."""

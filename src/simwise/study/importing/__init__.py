"""Evaluations that were made outside the study."""

"""Adapters to other optimisation tools."""

"""Runs that the user makes: what to ask for, and how the readings come back."""

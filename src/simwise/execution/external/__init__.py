"""A program that is driven by files, as a simulator."""

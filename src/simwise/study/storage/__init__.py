"""The study file: its format, its lock, and reading and writing it."""

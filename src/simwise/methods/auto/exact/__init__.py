"""The descent for a simulator that gives the same outputs every time."""

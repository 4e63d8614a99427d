"""What a run would give at any design, from the runs already made."""

"""Pages and plots of a study."""

"""Ready problems and families."""

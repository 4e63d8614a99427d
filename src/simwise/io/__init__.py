"""Users' files as tables and numbers. Nothing here knows of problems."""

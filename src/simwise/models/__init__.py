"""Models of a simulator. Import the neural ones lazily: they load JAX."""

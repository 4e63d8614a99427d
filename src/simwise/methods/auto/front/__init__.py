"""The default method for several objectives: each run is the one that is expected to add most hypervolume."""

"""Problems with several objectives, and the optimisers that the search for a front is compared with."""

"""Which samples to simulate: cheap candidates, a model of which of them matter, and weights that undo the choice."""

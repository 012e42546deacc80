"""What surrounds any method that runs an external solver: checks of the model, its cost, and its failed runs."""

"""What surrounds any method that runs an outside solver: checks of the model, its cost, and its failed runs."""

"""The time step: its selection, its error estimate, and its verification by trial paths."""

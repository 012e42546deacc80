"""References for problems that pair a nonlinear structure with any kind of load and limit."""

"""Case files, with their sweeps, tables of load cases and scatter diagrams."""

"""The search for the cheapest design that meets a target."""

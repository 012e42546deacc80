"""Load histories from standard normal numbers. `source.py` states what every source offers."""

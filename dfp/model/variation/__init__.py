"""The numbers of a case by their dotted keys, and the choice of some of them in a design."""

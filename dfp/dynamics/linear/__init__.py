"""Linear and linearised structures: state space, spectra and covariances."""

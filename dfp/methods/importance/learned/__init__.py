"""Importance sampling under a feedback control that is trained by the cross-entropy method.

The optimal sampler shifts the mean of each step's noise by a function of the present state (Asmussen and Glynn 2007,
ch. VI). That function is the mean of the noise among the paths that fail, so it can be fitted to their noise (Kappen
and Ruiz 2016), which Markov chains supply. Once the control is frozen, the failures weighted by their likelihood ratios
give an unbiased estimate, however poor the fit is.
"""

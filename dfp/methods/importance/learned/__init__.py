"""Importance sampling under a feedback control that is learned by cross-entropy.

The best sampler shifts each step's noise by a function of the present state (Asmussen and Glynn 2007, ch. VI). That
function is the mean of the noise among the paths that fail, so it can be fitted to their noise (Kappen and Ruiz 2016).
Once it is frozen, the weighted count of failures is unbiased however poor the fit is.
"""

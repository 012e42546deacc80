"""Stratified sampling of a costly solver, with strata by the peak of a cheap low-fidelity model under the same load.

`stratified` holds the method. It calibrates the low-fidelity model (`calibration`), finds how far into the tail to go
(`pilot`), rescales the places that the low-fidelity model misjudges (`ranking`), samples it in the tail (`population`),
divides those samples (`strata`), runs the solver on some of each stratum (`runs`), and sums up (`totals`). `agreement`
and `comparison` describe how well the two models' peaks agree, and `underrating` compares them at each barrier.
"""

"""How the adaptive detector learns. Chapters 9 and 13 of the book derive it.

`stimulus` makes the regressors, and `subspace` their directions in a window. `innovation` whitens,
and `memory` keeps the trials. `response` and `rivals` find the kernels, and `prediction` scores new
trials. `learner` goes trial by trial, while `trust` and `phases` test what it has learned. `tutor`
joins all that to the detector, and `advice` tells the user what is amiss. `profile` is the saved
file, and `tuning` holds the prior.
"""

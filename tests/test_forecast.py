import numpy as np
from support import example

from dfp.dynamics.inspection.pilot import with_pilot
from dfp.dynamics.rough_probability import likely_probabilities
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.traits import Traits


def test_a_pilot_finds_how_rare_a_nonlinear_failure_is():
    problem = prepare_setup(example("duffing-strong"))
    thresholds, truth = np.array(problem.failure.thresholds), 3.3e-3
    assert likely_probabilities(Traits(problem), thresholds)[0] > 10 * truth
    assert 0.2 < likely_probabilities(Traits(with_pilot(problem)), thresholds)[0] / truth < 5


def test_a_pilot_finds_the_step_that_the_run_will_take():
    problem = prepare_setup(example("buildings/base-isolated"))
    assert with_pilot(problem).step < problem.step

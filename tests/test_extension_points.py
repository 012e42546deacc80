"""An element and a structure that are written outside dfp."""

from typing import ClassVar, Literal

import numpy as np
import pytest
from support import histories, oscillator

import dfp
from dfp.dynamics.linear.state_space import StateSpace
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.mechanics.base import Mechanics
from dfp.model.distribution import UncertainPositive
from dfp.model.elements.element import ConstitutiveModel, Element
from dfp.model.problem import describe
from dfp.model.structures.structure import Structure


def elastoplastic(deformation, rate, force, state, constants, first, step):
    stiffness, strength = constants[first], constants[first + 1]
    trial = stiffness * (deformation - state[0])
    force = min(max(trial, -strength), strength)
    slip = (trial - force) / stiffness
    state[0] += slip
    return force, force * slip


class Fuse(Element):
    kind: Literal["fuse"] = "fuse"
    stiffness: UncertainPositive
    yield_force: UncertainPositive

    constitutive_model: ClassVar = ConstitutiveModel(elastoplastic, state_count=1)

    def constants(self):
        return self.stiffness, self.yield_force

    @property
    def initial_stiffness(self):
        return self.stiffness


class PendulumMechanics(Mechanics):
    def linearised(self, draws):
        pendulum = self.structure.drawn(draws)
        omega = np.sqrt(9.81 / np.asarray(pendulum.length))[..., None]
        return StateSpace.of_modes(omega, 2 * pendulum.zeta * omega, np.ones((1, 1)), np.ones((1, 1)))


class Pendulum(Structure):
    kind: Literal["pendulum"] = "pendulum"
    length: UncertainPositive
    zeta: float

    dofs: ClassVar = 1
    is_linear: ClassVar = True
    mechanics_class: ClassVar = PendulumMechanics


def frame_with(element_class):
    yield_force = dfp.Distribution(law="lognormal", mean=0.3, cov=0.2)
    element = element_class(between=(0, 1), stiffness=2.0, yield_force=yield_force)
    frame = dfp.ShearFrame(mass=[1.0], stiffness=1.0, damping={"ratio": 0.05}, elements=[element])
    return oscillator(structure=frame, substeps=4)


@pytest.mark.slow
def test_an_element_brings_its_constitutive_model():
    problem = frame_with(Fuse)
    np.testing.assert_allclose(histories(problem), histories(frame_with(dfp.BilinearElement)), atol=1e-4)
    (described,) = describe(problem)["structure"]["elements"]
    assert (described["kind"], described["stiffness"]) == ("fuse", 2.0)


def test_nothing_is_assumed_of_a_new_element():
    problem = frame_with(Fuse)
    assert not (problem.structure.is_linear or problem.structure.is_odd or mechanics_of(problem).rests_unloaded)


def test_a_structure_names_its_mechanics():
    problem = oscillator().model_copy(update={"structure": Pendulum(length=9.81, zeta=0.1)})
    np.testing.assert_allclose(histories(problem), histories(oscillator()), atol=1e-10)


def test_required_members_are_abstract():
    with pytest.raises(TypeError, match=r"constants.*constitutive_model"):
        Element(kind="bare", between=(0, 1))
    with pytest.raises(TypeError, match=r"dofs.*mechanics_class"):
        Structure(kind="bare")

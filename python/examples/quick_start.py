"""
Quick start
===========

The probability that a beam's tip sinks by more than 30 cm.
"""

import openturns as ot
from openturns.usecases.cantilever_beam import CantileverBeam

import otak

beam = CantileverBeam()
deflection = ot.CompositeRandomVector(beam.model, ot.RandomVector(beam.distribution))
event = ot.ThresholdEvent(deflection, ot.Greater(), 0.30)

algo = otak.AK_SSAlgorithm(event)
algo.run()
print(algo.getResult())

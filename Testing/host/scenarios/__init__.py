"""What the host does with the module. Each scenario begins with an empty scene."""

from Testing.host.scenarios.planning import planning
from Testing.host.scenarios.review import compact, released_scene, review, self_test
from Testing.host.scenarios.scan import (
    failures,
    inputs,
    methods,
    other_samples,
    sample_data,
    second_patient,
    speed_offer,
)
from Testing.host.scenarios.targets import corrections, drawing, no_dead_end, other_sources

_ALL = (
    *(released_scene, self_test, inputs, second_patient, speed_offer, review, compact),
    *(drawing, corrections, no_dead_end, other_sources),
    planning,
    *(methods, sample_data, failures, other_samples),
)
SCENARIOS = {each.__name__: each for each in _ALL}

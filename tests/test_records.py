"""Saved state outlives a change of the classes that hold it."""

import dataclasses
from dataclasses import dataclass

import pytest

from pso_mpi.common.frozen import frozen
from pso_mpi.common.records import from_tree, to_tree


@dataclass
class Walk:
    steps: int
    length: float = 1.0


@dataclass
class Jump:
    steps: int
    height: float
    added_later: bool = True


@dataclass
class State:
    moves: list[Walk | Jump]


def test_a_member_of_a_union_may_gain_and_lose_fields():
    state = State([Walk(1), Jump(2, 3.0)])
    assert from_tree(State, to_tree(state)) == state
    older = {"moves": [{"steps": 1}, {"steps": 2, "height": 3.0, "removed_since": 0}]}
    assert from_tree(State, older) == state


def test_a_frozen_record_behaves_as_a_frozen_dataclass():
    @frozen(eq=True)
    class Sample:
        name: str
        sizes: tuple = dataclasses.field(default_factory=tuple)
        weight: float = 1.0

    sample = Sample("a", weight=2.0)
    assert repr(sample).endswith("Sample(name='a', sizes=(), weight=2.0)")
    assert {sample} == {dataclasses.replace(Sample("a"), weight=2.0)} != {Sample("a")}
    with pytest.raises(dataclasses.FrozenInstanceError):
        sample.name = "b"
    for wrong in {}, {"name": "a", "colour": 1}:
        with pytest.raises(TypeError, match="Sample"):
            Sample(**wrong)

"""A run's cores are found on one Dask worker, or else on one host."""

from collections import Counter

import pytest

from splashflow.engine.dask_cores import reserve

A1, A2, B1, B2 = "tcp://a:1", "tcp://a:2", "tcp://b:1", "tcp://b:2"


@pytest.mark.parametrize(
    ("cores", "threads", "taken", "reserved"),
    [
        (2, {}, {}, None),
        (2, {A1: 3, B1: 3}, {A1: 2, B1: 2}, None),
        (2, {A1: 4, B1: 4}, {B1: 2}, {B1: 2}),
        (4, {A1: 2, A2: 2, B1: 4}, {B1: 1}, None),
        (2, {A1: 1, A2: 1, B1: 1, B2: 1}, {A1: 1}, {B1: 1, B2: 1}),
        (2, {A1: 1, A2: 1, B1: 1, B2: 1}, {A1: 1, B2: 1}, None),
        (8, {A1: 2, B1: 2, B2: 2}, {}, {B1: 2, B2: 2}),
    ],
)
def test_reserve(cores, threads, taken, reserved):
    assert reserve(cores, threads, Counter(taken)) == reserved

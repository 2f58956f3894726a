import time

import pytest

from TR4DMRILib.core.errors import Cancelled
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import Progress


def test_parts_of_parts_report_shares_of_the_whole():
    seen = []
    list(Progress(lambda share, step: seen.append(share)).part(0.5, 1).part(0, 0.5).over("ab", 2, "step"))
    assert seen == [0.5, 0.625, 0.75]


def test_cancelling_stops_at_the_next_update():
    done = []
    with pytest.raises(Cancelled):
        done.extend(Progress(is_cancelled=lambda: len(done) == 2).over(range(9), 9, "step"))
    assert done == [0, 1]


def test_threads_keep_the_order_and_read_only_a_little_ahead(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    read = []

    def slowly(item):
        time.sleep(0.002 * (item % 3))
        return item

    for expected, item in enumerate(ordered_map(slowly, (read.append(n) or n for n in range(30)))):
        assert item == expected
        assert len(read) <= expected + 4


def test_a_workers_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda n: 1 / n, [2, 1, 0, 3]))

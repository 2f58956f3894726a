import threading
from concurrent.futures import ThreadPoolExecutor

from TR4DMRILib.io.entry import Entry, Opened


def test_two_series_open_at_the_same_time_and_each_only_once():
    both, calls = threading.Barrier(2, timeout=30), []

    def opener(address):
        calls.append(address)
        both.wait()
        return Opened(None)

    entries = [Entry(name, (), "NIfTI", None, opener, alone=True) for name in "ab"]
    with ThreadPoolExecutor(2) as pool:
        first = list(pool.map(Entry.open, entries))
    assert [entry.open() for entry in entries] == first
    assert sorted(calls) == ["a", "b"]

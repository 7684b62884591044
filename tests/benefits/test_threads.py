import threading
from collections import defaultdict

import pandas as pd

from tests.benefits.cubes import two_islands
from tpm_sim.benefits.scan import scan_cube


def test_the_threads_that_read_a_cube_look_nothing_up_in_its_own_indexes(monkeypatch):
    """A pandas index can give wrong positions while another thread fills its table (pandas issue 21150)."""
    cube, table, users = two_islands(), pd.Index._engine, defaultdict(set)

    def watched(index):
        found = table.__get__(index)
        users[found].add(threading.current_thread())
        return found

    shared = [table.__get__(index) for index in cube.data.indexes.values()]
    monkeypatch.setattr(pd.Index, "_engine", property(watched))
    scan_cube(cube)
    in_threads = {found for found, threads in users.items() if threads != {threading.current_thread()}}
    assert in_threads and in_threads.isdisjoint(shared)

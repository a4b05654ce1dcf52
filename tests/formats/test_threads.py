import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from seqdesign.formats.images import reading as images


def test_two_threads_that_read_images_leave_the_warning_filters_as_they_were(tmp_path, monkeypatch):
    # The search reads its object on every thread. The first in is made the first out.
    paths = [tmp_path / "first.npy", tmp_path / "second.npy"]
    for path in paths:
        np.save(path, np.eye(8))
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    reader_of = images._reader

    def overlapping(path):
        if path == paths[0]:
            first_in.set()
            second_in.wait(0.3)
        else:
            second_in.set()
            first_out.wait(60)
        return reader_of(path)

    monkeypatch.setattr(images, "_reader", overlapping)
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(images.read_image, paths[0])
        first.add_done_callback(lambda _: first_out.set())
        assert first_in.wait(60)
        second = pool.submit(images.read_image, paths[1])
    assert (first.result().values == second.result().values).all()
    assert warnings.filters == before

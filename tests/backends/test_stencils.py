import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_prida._backends import threads


def _moved(image, out, down, across):
    out.set(image.moved(0, down).moved(-1, across).moved(-1, -1).get())
    return [image.get(), image.get() * 0 + 1]


def _functions(values, out):
    out[0].set(values.get().exp())
    out[1].set(values.get().exp().log())


moved, functions = Stencil(_moved, 2), Stencil(_functions, 0)


@given(st.data(), st.lists(st.integers(1, 40), min_size=2, max_size=3))
def test_neighbours_wrap_round_and_nothing_beyond_the_array_is_touched(data, shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    down, across = (data.draw(st.integers(0, n - 1)) for n in (shape[0], shape[-1]))
    space = np.full((3, *shape), -1, np.float32)
    total, count = moved(image, space[1], down, across)
    np.testing.assert_array_equal(space[1], np.roll(image, (-down, 1 - across), (0, -1)))
    assert (space[::2] == -1).all()
    assert (total, count) == (pytest.approx(image.sum(), rel=1e-5), image.size)


def test_exp_and_log_have_single_precision():
    values = np.linspace(-30, 30, 1001, dtype=np.float32)
    functions(values, out := np.empty((2, 1001), np.float32))
    np.testing.assert_allclose(out[0], np.exp(values), rtol=3e-6)
    np.testing.assert_allclose(out[1], values, atol=5e-6)


def test_a_shared_loop_does_each_part_once_and_passes_an_error_on():
    def loop(first, last, counts):
        counts[first:last] += 1
        if last == len(counts):
            raise MemoryError

    counts = np.zeros(101)
    with threads.on_cores(4), pytest.raises(MemoryError):
        threads.share(loop, len(counts), 10**7, counts)
    assert (counts == 1).all()

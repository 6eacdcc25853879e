import os
import subprocess
import sys

import numba
import numpy as np
from numba.core import event

import gr_ceus
from gr_ceus.core.rules import RULES
from gr_ceus.core.schemes import SCHEMES
from gr_ceus.numerics import cache, lanes
from tests.helpers import rayleigh


def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("gr_ceus.core")]
    kernels = {
        k
        for m in modules
        for k in vars(m).values()
        if isinstance(k, numba.core.dispatcher.Dispatcher)
    }
    return {kernel.__name__: len(kernel.signatures) for kernel in kernels}


def test_one_compiled_form_serves_every_input_after_warm_up():
    gr_ceus.warm_up()
    before = signatures()
    inputs = [rayleigh(3, n_rx, 4) for n_rx in (1, 3, 4)] + [
        rayleigh(3, 2, 2, 4).astype(np.complex64),
        rayleigh(1, 1, 1).real,
    ]
    with event.install_recorder("numba:compile") as compilations:
        for H in inputs:
            for algorithm in RULES:
                for scheme in SCHEMES:
                    gr_ceus.schedule(H, 10, algorithm, scheme, 2, list(range(1, len(H) + 1)))
            gr_ceus.schedule(H, 10, "streams", power_limit="per_antenna")
            gr_ceus.schedule(H, 10, "streams", error_var=1)
            gr_ceus.dirty_paper_capacity(H, 10)
            gr_ceus.precode(H, [0], 10, error_var=np.ones(len(H), np.float32))
        for shape in [(3, 52, 2, 4), (1, 52, 1, 1), (2, 52, 3, 1)]:
            band = np.broadcast_to(rayleigh(*shape)[:, :1], shape)
            for algorithm in ("conditional_entropy", "streams", "random"):
                gr_ceus.schedule(band, 10, algorithm, "rzf", None, None, "per_antenna", error_var=1)
        gr_ceus.schedule(rayleigh(800, 52, 2, 8), 10, threads=2)
    assert not compilations.buffer
    assert signatures() == before
    assert max(before[name] for name in before if name != "total_energy") == 1


def test_works_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()  # nothing can be made below a file, even by root
    script = (
        "from gr_ceus.numerics import cache; from gr_ceus.core.precoding import waterfilling\n"
        "from numpy import ones\n"
        "print(bool(cache.write_failure()), waterfilling.waterfill(ones((1, 2)), ones(2), 4.0))"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file"), "NUMBA_CACHE_DIR": ""}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        == "True [[2. 2.]]\n"
    )


def test_a_kernels_cache_depends_on_what_it_imports_and_on_nothing_else():
    predictor = cache.dependencies("gr_ceus.mac.csi.prediction.learning")
    assert {"gr_ceus.mac.csi.prediction.window", "gr_ceus.numerics.lane_type"} <= predictor
    assert all("prediction" in name for name in predictor if name.startswith("gr_ceus.mac"))
    assert "gr_ceus.phy.fec.encoder" in cache.dependencies("gr_ceus.phy.tx.burst_writer")


def test_vector_logarithm():
    @numba.njit
    def log2_in_place(values):
        tiles = lanes.as_tiles(values)
        for i in range(len(tiles)):
            tiles[i] = lanes.log2(tiles[i])

    values = np.r_[np.logspace(-300, 300, 1600), np.linspace(0.5, 2, 1600)]
    expected = np.log2(values)
    log2_in_place(values)
    np.testing.assert_allclose(values, expected, rtol=1e-15, atol=1e-16)

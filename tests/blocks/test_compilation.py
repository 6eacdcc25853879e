import os
import subprocess
import sys


def test_a_cold_start_leaves_the_links_kernels_to_a_child(tmp_path):
    script = """
import os
from gr_ceus.numerics import cache
from gr_ceus.blocks.runtime import compilation
os.cpu_count = lambda: 2
short = "from gr_ceus.phy.rx import delay_domain; delay_domain.warm_up()"
compilation._SCRIPTS = {"gr_ceus.phy.rx.delay_domain": short}
before = cache.is_cached("gr_ceus.phy.rx.delay_domain")
compilation.finish()
print(before, cache.is_cached("gr_ceus.phy.rx.delay_domain"), len(compilation._children))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        for _ in range(2)
    )
    assert (cold, warm) == ("False True 1\n", "True True 0\n")

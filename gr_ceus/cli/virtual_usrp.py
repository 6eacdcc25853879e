"""`gr-ceus virtual-usrp`"""

import argparse

from gr_ceus.host.installation import require_gnuradio


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Use it as: export UHD_MODULE_PATH=$(gr-ceus virtual-usrp)"


def run(arguments: argparse.Namespace) -> int:
    require_gnuradio()
    from gr_ceus.usrp import virtual

    print(virtual.build())
    return 0

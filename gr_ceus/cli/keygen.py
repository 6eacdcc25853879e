"""`gr-ceus keygen`"""

import argparse

from gr_ceus.host.keys import write_key


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="where to write the key; it must not exist yet")


def run(arguments: argparse.Namespace) -> int:
    write_key(arguments.file)
    print(f"Wrote {arguments.file}. Copy it to the base station and to every user, and no further.")
    return 0

"""`gr-ceus install-grc`"""

import argparse
import shutil
import site
import sys
import sysconfig
from pathlib import Path

import gr_ceus
from gr_ceus.host.installation import companion_config, data_directory, require_gnuradio

_MARK = "# Written by `gr-ceus install-grc`; `gr-ceus install-grc --undo` removes it.\n"
# Unlike a .pth file, this changes nothing for programs that do not import gr_ceus.
_LOADER = """\
import importlib.util
import site
import sys

site.addsitedir({packages!r})
spec = importlib.util.spec_from_file_location("gr_ceus", {package!r})
sys.modules["gr_ceus"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["gr_ceus"])
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--undo", action="store_true", help="remove what was installed")


def run(arguments: argparse.Namespace) -> int:
    require_gnuradio()
    blocks = Path(companion_config().hier_block_lib_dir).expanduser() / "gr-ceus"
    loader = Path(site.getusersitepackages()) / "gr_ceus.py"
    ours = loader.exists() and loader.read_text().startswith(_MARK)
    if loader.exists() and not ours and not arguments.undo:
        raise OSError(f"{loader} exists and was not written by this command; move it away first")

    installed = [*blocks.glob("ceus_*.block.yml"), *[loader] * ours]
    for path in installed:
        path.unlink()
    if arguments.undo:
        if blocks.is_dir() and not any(blocks.iterdir()):
            blocks.rmdir()
        print(f"Removed {len(installed)} files." if installed else "Nothing was installed.")
        return 0

    blocks.mkdir(parents=True, exist_ok=True)
    for definition in data_directory("grc").glob("*.block.yml"):
        shutil.copyfile(definition, blocks / definition.name)
    print(f"Copied the block definitions to {blocks}")
    if sys.prefix != sys.base_prefix:
        loader.parent.mkdir(parents=True, exist_ok=True)
        loader.write_text(
            _MARK + _LOADER.format(packages=sysconfig.get_path("purelib"), package=gr_ceus.__file__)
        )
        print(f"Wrote {loader}, so that Companion's interpreter imports gr_ceus from {sys.prefix}")
    print(
        "Restart Companion and look under gr-ceus. The examples are in "
        f"{data_directory('examples')}"
    )
    return 0

"""Each figure beside its baseline, from one run: `./run bench`."""

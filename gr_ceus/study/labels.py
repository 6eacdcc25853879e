"""Words for figures, in place of the names that are typed."""

from typing import Any

from gr_ceus.study.algorithms import parse

_WORDS = {
    **{"bd": "BD", "coordinated_bd": "coordinated BD", "zf": "ZF", "rzf": "regularized ZF"},
    **{"szf": "successive ZF", "c_algorithm": "c-algorithm", "n_algorithm": "n-algorithm"},
    **{"beam": "beam search", "streams": "eigenmode streams", "chordal": "chordal distance"},
    **{"dirty_paper": "dirty paper coding", "exhaustive": "exhaustive search"},
}
_FAIRNESS = {"none": "maximum sum rate", "proportional": "proportional fairness"}
_QUANTITIES = {
    **{"snr_db": ("SNR", "dB"), "doppler_hz": ("Doppler shift", "Hz"), "algorithm": ("rule", "")},
    **{"n_tx": ("transmit antennas", ""), "n_rx": ("receive antennas", "")},
    **{"max_users": ("most users served at once", ""), "model": ("channel model", "")},
    **{"sample_rate": ("sample rate", "S/s"), "cfo": ("frequency offset", "subcarriers")},
    **{"fft_len": ("FFT length", ""), "cp_len": ("cyclic prefix", "samples")},
    **{"lead_time": ("lead time", "s"), "feedback_delay": ("feedback delay", "s")},
    **{"coherence": ("coherence", "samples"), "distances": ("distance", "m")},
}
_UNITS = {"db": "dB", "hz": "Hz", "deg": "degrees", "ppm": "ppm", "bytes": "bytes"}


def words(name: Any) -> str:
    """Of a value that is typed. A part of the user's own goes by its own name, without its file."""
    if str(name).startswith("ieee-"):
        return f"IEEE model {name[-1].upper()}"
    own = str(name).rpartition(".")[2] if str(name).replace(".", "").isidentifier() else str(name)
    return _WORDS.get(name, own.replace("_", " "))


def of_algorithm(name: str) -> str:
    rule, scheme, max_users, predictor, fairness = parse(name)
    parts = [words(rule), scheme and words(scheme)]
    if max_users:
        parts.append("one user at a time" if max_users == 1 else f"up to {max_users} users")
    if predictor:
        parts.append("predicted" + f" by {words(predictor)}" * (predictor != "default"))
    parts.append(fairness and _FAIRNESS.get(fairness, words(fairness)))
    return ", ".join(filter(None, parts))


def _quantity(flag: str) -> tuple[str, str]:
    rest, _, last = flag.rpartition("_")
    usual = (rest, _UNITS[last]) if last in _UNITS else (flag, "")
    name, unit = _QUANTITIES.get(flag, usual)
    return name.replace("_", " "), unit


def of_axis(flag: str) -> str:
    name, unit = _quantity(flag)
    return name + f" ({unit})" * bool(unit)


def of_value(flag: str, value: Any) -> str:
    """Such as "Doppler shift 5 Hz"."""
    name, unit = _quantity(flag)
    if isinstance(value, bool):
        return f"{name}: {'yes' if value else 'no'}"
    if flag == "max_users" and value < 2:
        return "one user at a time" if value else "as many users as fit"
    if flag in ("users", "n_tx", "n_rx"):
        return f"{value} {name}"
    if flag in ("algorithm", "scheme", "model", "fairness"):
        return _FAIRNESS.get(value, words(value))
    return f"{name} {words(value) if isinstance(value, str) else format(value, 'g')} {unit}".strip()

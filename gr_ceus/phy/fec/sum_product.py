"""The exact decoder: layered belief propagation in int16."""

from gr_ceus.numerics.integer_lanes import WIDTH, excess, load, magnitude, maximum, minimum, store
from gr_ceus.numerics.jit import leaf
from gr_ceus.numerics.lane_type import where_less
from gr_ceus.phy.fec.graph import Rows
from gr_ceus.phy.fec.words import Decoding, Matrix, Vector, begin, parity_holds, wrap

ONE = 32  # a belief is log(P(bit is 0) / P(bit is 1)), times this
MAX_ITERATIONS = 50
_CERTAIN = 30 * ONE  # the most that a check says; a bit has 30 at most, so nothing overflows
# The rows of `Decoding.sums`: the parity, and how sure the bits after and before one are.
_PARITY, _AFTER, _BEFORE = range(3)


@leaf
def decode(state: Decoding, size: int, checks: Rows) -> None:
    # A block is given up once its beliefs stop growing, so that a fade costs little time.
    # Those of a short block wander, and it is cheap, so it gets longer.
    patience, confidence = 4 + 1200 // size, 0
    begin(state, size)
    for iteration in range(1, MAX_ITERATIONS + 1):
        for row in range(len(checks.starts) - 1):
            _hear_bits(state, size, checks, row)
            _answer_bits(state, size, checks, row)
        if parity_holds(state, size, checks):
            return
        if iteration % patience == 0:
            earlier, confidence = confidence, _confidence(state.word, size)
            if confidence <= earlier:
                return


@leaf
def _combine(x: Vector, y: Vector) -> Vector:
    """How sure the sum of two bits is: min(x, y) - f(|x - y|) + f(x + y).

    The parabola max(3.3 - t, 0)² / 16 stands for f(t) = log(1 + exp(-t)).
    """
    least, knee = minimum(x, y), round(3.3 * ONE)
    near, far = excess(knee, maximum(x, y) - least), excess(knee, x + y)
    return least - ((near * near - far * far + 256) >> 9)  # 2⁹ is 16 × ONE


@leaf
def _hear_bits(state: Decoding, size: int, checks: Rows, row: int) -> None:
    """Replace the row's messages by what its bits believe without them, and sum those forwards."""
    word, turns, messages, sums = state
    first, end = checks.starts[row], checks.starts[row + 1]
    for lane in range(0, size, WIDTH):
        store(sums, _PARITY, lane, 0)
        store(sums, _BEFORE, lane, _CERTAIN)
        store(sums, _AFTER, lane, _CERTAIN)
    for edge in range(first, end):
        column, before = checks.columns[edge], _BEFORE + edge - first
        start = wrap(checks.shifts[edge] - turns[column] + size, size)
        turns[column] = checks.shifts[edge]
        for lane in range(0, size, WIDTH):
            belief = load(word, column, wrap(start + lane, size)) - load(messages, edge, lane)
            store(messages, edge, lane, belief)
            store(sums, _PARITY, lane, load(sums, _PARITY, lane) ^ belief)
            so_far = _combine(load(sums, before, lane), magnitude(belief))
            store(sums, before + 1, lane, so_far)


@leaf
def _answer_bits(state: Decoding, size: int, checks: Rows, row: int) -> None:
    """Going backwards, tell each bit the sum of those before it and those after it."""
    word, _, messages, sums = state
    first, end = checks.starts[row], checks.starts[row + 1]
    for edge in range(end - 1, first - 1, -1):
        column, before = checks.columns[edge], _BEFORE + edge - first
        for lane in range(0, size, WIDTH):
            belief, after = load(messages, edge, lane), load(sums, _AFTER, lane)
            sureness = _combine(load(sums, before, lane), after)
            message = where_less(load(sums, _PARITY, lane) ^ belief, 0, 0 - sureness, sureness)
            store(sums, _AFTER, lane, _combine(after, magnitude(belief)))
            store(messages, edge, lane, message)
            store(word, column, lane, belief + message)
        store(word, column, size, load(word, column, 0))


@leaf
def _confidence(word: Matrix, size: int) -> int:
    """In the first column, which is not sent: all of it comes from the checks."""
    total = 0
    for lane in range(size):
        total += abs(word[0, lane])
    return total

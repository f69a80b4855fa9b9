"""The inverse FFT of a whole pack, in place. Point n has its real part in row 2n, and its
imaginary part in row 2n + 1.
"""

from ...compiler.language import compiled, offset, sliced
from ...compiler.records import Reals, Rows

_POINTS_IN_CACHE = 256  # a power of 4


@sliced(8)
def _join_two(lane: int, a: Rows, b: Rows) -> None:
    a[0], a[1], b[0], b[1] = a[0] + b[0], a[1] + b[1], a[0] - b[0], a[1] - b[1]


@sliced(4)
def _join_four(lane: int, a: Rows, b: Rows, c: Rows, d: Rows, cos: float, sin: float) -> None:
    """Two passes of Cooley and Tukey's butterfly at once. The second turns by the given angle."""
    cos2, sin2 = cos * cos - sin * sin, 2.0 * cos * sin
    cos3, sin3 = cos2 * cos - sin2 * sin, sin2 * cos + cos2 * sin
    br, bi = cos2 * b[0] - sin2 * b[1], cos2 * b[1] + sin2 * b[0]
    cr, ci = cos * c[0] - sin * c[1], cos * c[1] + sin * c[0]
    dr, di = cos3 * d[0] - sin3 * d[1], cos3 * d[1] + sin3 * d[0]
    sum_r, sum_i, gap_r, gap_i = a[0] + br, a[1] + bi, a[0] - br, a[1] - bi
    a[0], a[1], c[0], c[1] = sum_r + cr + dr, sum_i + ci + di, sum_r - cr - dr, sum_i - ci - di
    b[0], b[1], d[0], d[1] = gap_r - ci + di, gap_i + cr - dr, gap_r + ci - di, gap_i - cr + dr


@compiled
def _pass(data: Rows, count: int, length: int, circle: Reals, stride: int) -> None:
    """Join transforms of `length` points in fours. `stride` is one turn of theirs, in `circle`."""
    for group in range(count // (4 * length)):
        for k in range(length):
            a = offset(data, 2 * (4 * length * group + k))
            b, c, d = offset(a, 2 * length), offset(a, 4 * length), offset(a, 6 * length)
            _join_four(0, a, b, c, d, circle[2 * k * stride], circle[2 * k * stride + 1])


@compiled
def _transform_piece(data: Rows, count: int, circle: Reals, points: int) -> None:
    length = 1
    while 4 * length <= count:
        length *= 4
    length = count // length  # 2 if the passes do not pair up, and else 1
    if length == 2:
        for pair in range(count >> 1):
            _join_two(0, offset(data, 4 * pair), offset(data, 4 * pair + 2))
    while length < count:
        _pass(data, count, length, circle, points // (2 * length))
        length *= 4


@compiled
def inverse_transform(data: Rows, points: int, circle: Reals) -> None:
    """Σₖ Zₖ e^(2πikn/points), where the Zₖ lie in bit-reversed order.

    `circle` holds the cosine and sine of πk/points for each k up to points/2. A group of pieces is
    joined as soon as it is complete, while it is still in the cache.
    """
    piece = points
    while piece > _POINTS_IN_CACHE:
        piece >>= 2
    for number in range(points // piece):
        _transform_piece(offset(data, 2 * piece * number), piece, circle, points)
        length, done = piece, piece * (number + 1)
        while done % (4 * length) == 0:
            group = offset(data, 2 * (done - 4 * length))
            _pass(group, 4 * length, length, circle, points // (2 * length))
            length *= 4

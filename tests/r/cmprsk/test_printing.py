import numpy as np
import pytest

from crstats.r.cmprsk._printing import call_text, format_numbers, matrix_lines, pretty, signif, vector_lines
from crstats.r.objects._session import call_r
from crstats.r.objects._values import RCall, RSymbol


def awkward_numbers(generator, size):
    numbers = generator.normal(size=size) * 10.0 ** generator.integers(-3, 4) * 10.0 ** generator.normal(0, 1, size)
    numbers = signif(numbers, generator.integers(1, 12))
    special = [0, np.nan, np.inf, -np.inf, 99999.7, 9.9996, 1e5, 1e-120, 0.0001]
    return np.where(generator.random(size) < 0.1, generator.choice(special, size), numbers)


def test_numbers_share_one_format():
    assert format_numbers([1.5, -10, np.nan], 3) == ["  1.5", "-10.0", "   NA"]
    assert format_numbers([1e5]) == ["1e+05"]
    assert format_numbers([123456, 1e-9], 4) == ["1.235e+05", "1.000e-09"]


@pytest.mark.r
def test_vectors_and_matrices_print_as_in_r():
    generator = np.random.default_rng(0)
    source = """function(x, m, names, digits) capture.output(
        print(x, digits = digits), print(setNames(x, names), digits = digits), print(m, digits = digits),
        print(structure(m, dimnames = list(rep(names[1], nrow(m)), names)), digits = digits))"""
    for _ in range(60):
        size, digits, height = (int(generator.integers(1, top)) for top in (16, 9, 12))
        vector = awkward_numbers(generator, size)
        matrix = awkward_numbers(generator, height * size).reshape(height, size)
        names = [str(generator.choice(["a", "é", "死"])) * generator.integers(1, 9) for _ in range(size)]
        ours = [
            *vector_lines(vector, digits),
            *vector_lines(vector, digits, names),
            *matrix_lines(matrix, None, None, digits),
            *matrix_lines(matrix, names[:1] * height, names, digits),
        ]
        assert ours == list(call_r(source, vector, matrix, names, digits))


@pytest.mark.r
def test_round_times_are_those_of_r():
    tops = np.concatenate([np.arange(1.0, 130), np.arange(1, 130) / 100, np.geomspace(1e-6, 1e9, 150)])
    for intervals in (1, 2, 3, 5, 6, 9, 20):
        theirs = call_r("function(tops, n) unlist(lapply(tops, function(top) pretty(c(0, top), n)))", tops, intervals)
        np.testing.assert_allclose(np.concatenate([pretty(top, intervals) for top in tops]), theirs, rtol=1e-14)


@pytest.mark.r
def test_calls_break_where_r_breaks_them():
    source = """function(names) capture.output(
        dput(as.call(c(as.name("crr"), sapply(names, as.name, simplify = FALSE)))))"""
    for length in range(1, 40):
        names = ["a" * length, *"bcdefghijklmnopqrstuvwxyz"]
        call = RCall("crr", {name: RSymbol(name) for name in names})
        assert call_text(call) == "\n".join(call_r(source, names))
    call = RCall("f", {"a": 'it\'s "é"', "b": 1e-8, "c": 50.0, "d": False, "e": RSymbol("x")})
    assert call_text(call) == call_r("function(fit) deparse(fit$call)", {"call": call})[0]

"""What a release offered must stay. Add a listing at each release, and never edit one."""

from pathlib import Path

from tests.surface.describe import signature, surface


def test_all_that_was_released_is_still_there():
    listings = Path(__file__).parent.glob("*.txt")
    released = {line for file in listings for line in file.read_text().splitlines()}
    assert released and sorted(released - surface()) == []


def test_only_a_change_that_breaks_a_caller_loses_a_line():
    def keeps(function):
        return set(signature("f", lambda a, b=1: 0)) <= set(signature("f", function))

    assert keeps(lambda a, b=1, c=2: 0)
    assert not any(map(keeps, [lambda a: 0, lambda a, c=2, b=1: 0, lambda a, b=1, *, c: 0]))

import itertools

import numba
import pytest

from scaledflow.pipelines.cli import terminal


@pytest.mark.parametrize("is_watched", [True, False])
def test_compiling_is_told_once_to_someone_who_watches_and_then_shown_loop_by_loop(monkeypatch, capsys, is_watched):
    monkeypatch.setattr("rich.console.Console.is_terminal", is_watched)
    monkeypatch.setattr(terminal, "_COMPILED", itertools.count(1))

    def _next(x):
        return x + 1

    shown = []
    for x in (1, 1.5):
        with terminal.telling_of_compiling(shown.append):
            assert numba.njit(_next)(x) == x + 1
    assert capsys.readouterr().err.count("Compiling") == is_watched
    assert shown == [": compiling loop 1, next", "", ": compiling loop 2, next", ""] * is_watched

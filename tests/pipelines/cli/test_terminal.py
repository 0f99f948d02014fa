import numba
import pytest

from scaledflow.pipelines.cli.terminal import telling_of_compiling


@pytest.mark.parametrize(("is_watched", "times"), [(True, 1), (False, 0)])
def test_compiling_is_told_once_to_someone_who_watches(monkeypatch, capsys, is_watched, times):
    monkeypatch.setattr("rich.console.Console.is_terminal", is_watched)
    with telling_of_compiling():
        assert [numba.njit(lambda x: x + 1)(x) for x in (1, 1.5)] == [2, 2.5]
    assert capsys.readouterr().err.count("Compiling") == times

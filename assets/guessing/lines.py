"""For `init`: lines of TOML, in which a user's text stays text."""

import json
import re

from scaledflow.assets.guessing.columns import Guess

Value = str | float | list[str] | list[int] | list[float]


def assignments(guesses: dict[str, Guess]) -> list[str]:
    return [guessed(f"{toml_key(name)} = {toml(guess.value)}", guess.why) for name, guess in guesses.items()]


def guessed(line: str, why: str) -> str:
    return f"{line:<38}  # GUESS: {why}"


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else toml(name)


def toml(value: Value) -> str:
    """As TOML, which reads what JSON writes but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)

"""The parser of every command. It refuses flags that contradict, and suggests for misspelt ones."""

import argparse
import difflib
import re
import sys
import warnings
from collections.abc import Collection, Sequence
from typing import Any

from fastrack_gym.cli.help import HELP

_FLAG = re.compile(r"(--?[A-Za-z][\w-]*)(=.*)?")


class Store(argparse.Action):
    """Sets an option, and notices when another flag has already set it to something else.

    Two flags that share a `dest`, such as `--figure` and `--no-figure`, are refused. One flag that
    is repeated keeps its last value, as scripts that append to a command expect, with a warning.
    """

    def value(self, values: Any) -> Any:
        """The option's value, from the converted words that follow the flag."""
        return values

    def __call__(self, parser: Any, options: Any, values: Any, flag: str | None = None) -> None:
        value, setters = self.value(values), vars(options).setdefault("_setters", {})
        if self.dest in setters and (earlier := getattr(options, self.dest)) != value:
            if (other := setters[self.dest]) not in self.option_strings:
                parser.error(f"{other} and {flag} contradict each other; give only one")
            warnings.warn(f"{flag} is repeated: {value} replaces {earlier}", stacklevel=1)
        setters[self.dest] = flag
        setattr(options, self.dest, value)


class _StoreConstant(Store):
    def __init__(self, **settings: Any) -> None:
        super().__init__(nargs=0, **settings)

    def value(self, values: Any) -> Any:
        return self.const


class Parser(argparse.ArgumentParser):
    """A parser for one of the programs in `HELP`, whose help leads with its examples."""

    def __init__(self, prog: str, **settings: Any) -> None:
        description, self._examples = HELP[prog]
        super().__init__(prog, description=description, **settings)
        for name, action in (None, Store), ("store", Store), ("store_const", _StoreConstant):
            self.register("action", name, action)

    def format_help(self) -> str:
        examples = (f"  # {why}\n  fastrack {how}\n" for why, how in self._examples.items())
        return f"examples:\n{''.join(examples)}\n{super().format_help()}"

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = sys.argv[1:] if args is None else list(args)
        self._check_spelling(words)
        return super().parse_known_args(words, namespace)

    def _check_spelling(self, words: Sequence[str]) -> None:
        """Refuse an unknown flag or command, before the words after it cause another error."""
        flags = self._option_string_actions
        commands = [name.split()[-1] for name in HELP if name.startswith(f"{self.prog} ")]
        for word in words:
            if word == "--" or word in commands:  # The rest is no flag, or is the command's.
                return
            if match := _FLAG.fullmatch(word):
                # argparse takes the start of a long flag, and a short one with its value attached.
                if word[:2] not in flags and not any(flag.startswith(match[1]) for flag in flags):
                    self._refuse("flag", match[1], flags)
            elif commands:
                self._refuse("command", word, commands)

    def _refuse(self, kind: str, word: str, known: Collection[str]) -> None:
        names = {name.lstrip("-"): name for name in known}
        close = difflib.get_close_matches(word.lstrip("-").lower(), names, n=1)
        advice = f"did you mean {names[close[0]]}?" if close else f"see {self.prog} --help"
        self.exit(2, f"{self.prog}: error: unknown {kind} {word}; {advice}\n")

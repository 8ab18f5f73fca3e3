import re
import shlex

import pytest

from fastrack_gym.cli import main
from fastrack_gym.cli.help import HELP
from fastrack_gym.cli.parser import Parser


@pytest.mark.parametrize("program", HELP)
def test_help_leads_with_examples_that_parse(program, capsys, monkeypatch):
    with pytest.raises(SystemExit, match="0"):
        main([*program.split()[1:], "--help"])
    lead, _, rest = capsys.readouterr().out.partition("\nusage: ")
    examples = re.findall(rf"^  ({program}\b.*)", lead, re.M)
    assert lead.startswith("examples:") and examples and rest

    def parse_only(parser, arguments, parse=Parser.parse_args):
        options = parse(parser, arguments)
        options.run = lambda _: 0
        return options

    monkeypatch.setattr(Parser, "parse_args", parse_only)
    for example in examples:
        assert main(shlex.split(example)[1:]) == 0

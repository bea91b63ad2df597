"""The `pysvydomain` command."""

from collections.abc import Sequence

import pysvydomain as sv
from pysvydomain.cli.commands import COMMANDS, Command, command_name, named
from pysvydomain.cli.demo import demo_text
from pysvydomain.cli.examples import write_examples
from pysvydomain.cli.help import OTHERS, command_help, overview
from pysvydomain.cli.parsing import UsageError, flag_name, parse
from pysvydomain.cli.running import run
from pysvydomain.cli.sections import sections_of
from pysvydomain.cli.streams import show, tell
from pysvydomain.errors import SurveyError, listing, suggestion

MISTAKE = 2
_HELP = {"-h", "--help", "--help-all"}
_FROM_RESULTS = "starts from results, of which a file keeps neither covariances nor interval rules"
_WITHOUT_COMMAND = {
    **dict.fromkeys(("benchmark", "compare", "contrast", "wald", "MIcombine"), _FROM_RESULTS),
    "simulate": "takes its estimators as functions",
}


def run_words(words: Sequence[str]) -> int:
    """Run a command line, and return the exit status."""
    try:
        _dispatch(list(words))
    except SurveyError as error:
        usage = isinstance(error, UsageError) and named(words[0])
        tell(f"Error: {error}" + (f" See: pysvydomain {words[0]} --help" if usage else ""))
        return MISTAKE
    except OSError as error:
        tell(f"Error: {error}.")
        return MISTAKE
    except MemoryError:
        tell("Error: Out of memory. --columns reads only a part of --data.")
        return 1
    return 0


def _dispatch(words: list[str]) -> None:
    name, *rest = words or ["--help"]
    if name == "help":
        name, *rest = [*rest, "--help"]
    if name in _HELP:
        show(overview())
    elif name == "--version":
        from importlib.metadata import version

        show(f"pysvydomain {version('pysvydomain')}")
    elif name in OTHERS:
        _run_other(name, rest)
    elif not (commands := named(name)):
        raise UsageError(f"{_why_unknown(name)} See: pysvydomain --help")
    elif _HELP.intersection(rest):
        show(command_help(commands, "--help-all" in rest))
    else:
        command = _chosen(commands, {flag_name(word) for word in rest})
        sections = sections_of(command)
        run(command, sections, parse(rest, sections.all()))


def _why_unknown(name: str) -> str:
    if flag_name(name):
        return f"The command comes before {name!r}."
    if "--" + name.replace("_", "-") in ("--by", "--subset", "--as-svrepdesign"):
        return f"{name!r} is a flag of the other commands. Write --{name.replace('_', '-')}."
    if not named(command_name(name)) and command_name(name) in map(command_name, sv.__all__):
        reason = _WITHOUT_COMMAND.get(command_name(name))
        return f"{name!r} {f'{reason}. It ' * bool(reason)}has no command, so call it from Python."
    known = [*(command.name for command in COMMANDS), *OTHERS]
    return f"There is no command {name!r}.{suggestion(command_name(name), known)}"


def _chosen(commands: list[Command], given: set[str]) -> Command:
    """`--domain` picks the domain estimator, where a descriptive verb has the same name."""
    command = commands[-1 if "--domain" in given else 0]
    own, others = (
        {flag.name for each in some for flag in sections_of(each).all()}
        for some in ([command], commands)
    )
    if "--by" in given - own and command.for_domains:
        raise UsageError("A domain estimator takes its domains from --domain, not --by.")
    if "--domain" in given - own and "--by" in own:
        raise UsageError("A descriptive command takes its domains from --by, not --domain.")
    if misplaced := sorted(given & others - own):
        fault = "does not go with" if command.for_domains else "needs"
        raise UsageError(f"{misplaced[0]} {fault} --domain.")
    return command


def _run_other(name: str, words: list[str]) -> None:
    most = 1 if name == "examples" else 0
    if _HELP.intersection(words):
        show(f"Usage: pysvydomain {name}{' [FOLDER]' * most}\n\n{OTHERS[name]}")
    elif extra := [word for word in words if word.startswith("-")] or words[most:]:
        raise UsageError(f"{name} does not take {listing(extra)}. See: pysvydomain {name} --help")
    elif name == "demo":
        show(demo_text())
    else:
        tell(f"Wrote {listing(write_examples(words[0] if words else '.'), quote=False)}.")

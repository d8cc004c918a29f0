"""The commands, and the one place where an error becomes a message and an exit code."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile

import click

from sesync_py import __version__
from sesync_py.cli import audit, bench, certify, datasets, diagnose, exits, generate, solve, terminal, verify_matrix
from sesync_py.cli.commands import built, command
from sesync_py.cli.flags import GROUPS, spelt
from sesync_py.errors import InputError, SesyncError


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        terminal.show([f"sesync {__version__}"])
        context.exit()


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


app = _InOrder(
    commands=[
        command(solve.solve, GROUPS),
        command(diagnose.diagnose),
        command(certify.certify, GROUPS),
        command(audit.audit),
        command(verify_matrix.verify_matrix),
        command(bench.bench),
        command(generate.generate),
        built(click.Group, datasets.datasets, commands=[command(datasets.fetch)], invoke_without_command=True),
    ],
    params=[
        click.Option(["--version"], is_flag=True, callback=_show_version, expose_value=False, help="Show the version.")
    ],
    help="Globally optimal pose-graph SLAM, with a proof.\n\n"
    "Exit codes: 0 proven or done, 3 a result without that proof, 2 bad input or usage.",
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=False,
)


def run(arguments: Sequence[str]) -> int:
    """Carry out one command line, and return its exit code."""
    flags = {argument.partition("=")[0] for argument in takewhile("--".__ne__, arguments)}
    try:
        with app.make_context("sesync", list(arguments)) as root:
            return app.invoke(root) or exits.SUCCESS
    except click.exceptions.Exit as done:
        return done.exit_code
    except KeyboardInterrupt:
        return exits.INTERRUPTED
    except BrokenPipeError:
        return exits.CLOSED_PIPE
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        cause = error.format_message().rstrip(".")
        message = f"{cause}. See '{context.command_path if context else 'sesync'} --help'"
    except InputError as error:
        message = _naming_the_flag(str(error), flags)
    except (SesyncError, OSError) as error:
        message = str(error)
    except ImportError as error:  # also how a memory limit shows while a compiled library loads
        message = f"a library cannot be loaded ({error}). Check the installation and the free memory"
    except MemoryError:
        message = "there is not enough memory for a problem of this size. Free some, or use a larger machine"
    terminal.remark(f"error: {message}")
    if "--json" in flags:
        with suppress(SesyncError):
            terminal.show_json({"error": message})
    return exits.ERROR


def _naming_the_flag(message: str, flags: set[str]) -> str:
    """The library says "max_rank must be…" where the user typed --max-rank."""
    name, must, rest = message.partition(" must ")
    return spelt(name) + must + rest if spelt(name) in flags else message

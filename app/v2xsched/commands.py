"""What both command-line programs share: a failure is one line, never a traceback."""

import sys
from typing import Annotated, NoReturn

import typer

from . import __version__


class CommandError(Exception):
    """A failure whose text tells the user what to do."""


def make_app(name: str, summary: str) -> typer.Typer:
    app = typer.Typer(
        name=name,
        help=summary,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback(invoke_without_command=True)
    def root(
        context: typer.Context,
        version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    ) -> None:
        if version or context.invoked_subcommand is None:
            typer.echo(f"{name} {__version__}" if version else context.get_help())
            raise typer.Exit

    return app


def run_app(app: typer.Typer) -> NoReturn:
    name = app.info.name
    try:
        sys.exit(app(prog_name=name, standalone_mode=False) or 0)
    except typer.TyperException as error:
        message, status = f"{error.format_message().rstrip('.')} (see --help)", error.exit_code
    except CommandError as error:
        message, status = str(error), 1
    except OSError as error:
        message, status = f"{error.filename or 'error'}: {error.strerror or error}", 1
    except Exception as error:
        message, status = f"unexpected {type(error).__name__}: {error}", 1
    print(f"{name}: {' '.join(message.splitlines())}", file=sys.stderr)
    sys.exit(status)

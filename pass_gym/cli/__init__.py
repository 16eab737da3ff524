"""The `pass-gym` command."""

import io
import sys
import warnings
from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    import tyro

    from pass_gym._base.checks import InputError, MissingExtraError, SetupError
    from pass_gym._base.terminal import alert
    from pass_gym._drawing.plots import printable
    from pass_gym.cli._commands import COMMANDS

    if isinstance(sys.stdout, io.TextIOWrapper):  # tyro prints the help, with letters that a pipe may lack
        sys.stdout.reconfigure(errors="replace")
    try:
        command = tyro.extras.subcommand_cli_from_dict(
            COMMANDS,
            prog="pass-gym",
            description="Pinching-antenna systems with movable waveguides.",
            args=arguments,
        )
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: alert(
                f"pass-gym: warning: {printable(str(message))}"
            )
            warnings.simplefilter("default", UserWarning)
            command.start()
    except (InputError, MissingExtraError, SetupError, OSError) as error:
        alert(f"pass-gym: error: {error}")
        return 2
    except KeyboardInterrupt:
        alert("pass-gym: interrupted. `train --resume`, `sweep`, `benchmark` and `reproduce` can go on.")
        return 130
    return 0

"""The command `qtm`. It parses, calls and prints, and holds no physics."""

import io
import os
import re
import sys
from collections.abc import Sequence

from cyclopts import CycloptsError

from qtm.cli.app import app
from qtm.cli.terminal import ProgressLine, abandon, say
from qtm.model.errors import AccuracyError, InputError, LimitError, QtmError
from qtm.numerics import progress


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 1 if a check disagreed or a tolerance was missed, and 2 for bad input or past a limit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        # Numba would not even import.
        if re.fullmatch(r"\s*(?:-\d+|\+?0+)\s*", os.environ.get("NUMBA_NUM_THREADS", "")):
            raise InputError("NUMBA_NUM_THREADS must be at least 1. Unset it to use every core")
        with progress.watched_by(ProgressLine()):
            return int(app(arguments, print_error=False, exit_on_error=False, result_action="return_value") or 0)
    except CycloptsError as error:
        say(f"error: {str(error).rstrip('.')}. See qtm --help.")
        return 2
    except QtmError as error:
        kind = next((k for k in (AccuracyError, LimitError, InputError) if isinstance(error, k)), QtmError)
        say(f"{kind.__name__}: {error}")
        return 1 if isinstance(error, AccuracyError) else 2
    except MemoryError:
        say("LimitError: the memory ran out")
        return 2
    except KeyboardInterrupt:
        say("Interrupted.")
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does.
        return 141
    except OSError as error:  # Such as a full disk under the text of --help.
        abandon(sys.stdout)
        say(f"error: {error}")
        return 2

"""``python -m jaxtomo`` is the ``jaxtomo`` command."""

from jaxtomo.cli import command_line

if __name__ == "__main__":
    command_line()

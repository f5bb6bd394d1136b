"""The command line: arguments, printing and exit status. One file for each command."""

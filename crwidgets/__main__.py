"""``python -m crwidgets`` is the ``crstats`` command, for where that is not on the path."""

from crwidgets.starting._command import main

if __name__ == "__main__":
    main()

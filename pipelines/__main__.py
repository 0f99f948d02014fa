"""`python -m scaledflow.pipelines` is the command `scaledflow`."""

from scaledflow.pipelines.cli.commands import main

if __name__ == "__main__":
    main()

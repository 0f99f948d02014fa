"""The commands that read a published folder."""

from pathlib import Path

from scaledflow.pipelines.cli.terminal import progress, say, show_rows


def verify(folder: str, inputs: Path | None) -> bool:
    from scaledflow.assets.publishing.outlet import location, opened
    from scaledflow.assets.publishing.verify import verify

    with progress("hashing"), opened(location(folder)) as outlet:
        outlet.pull(outlet.path, tables=True)
        verdicts = verify(outlet.path, inputs)
    for role, name, fault in verdicts:
        say(f"{role:<8}{name} {fault or 'matches'}", "red" if fault else None)
    if faults := sum(verdict.fault is not None for verdict in verdicts):
        say(f"The manifest does not hold for {faults} of {len(verdicts)} files. Restore them, or run again.", "bold")
    else:
        say(f"All {len(verdicts)} files match the manifest.", "bold")
    return not faults


def explain(folder: str, policy: str, csv: Path | None, step: float | None) -> None:
    from scaledflow.assets.publishing.outlet import location, opened
    from scaledflow.assets.tracing.explain import explain

    with progress("tracing"), opened(location(folder)) as outlet:
        outlet.pull_warehouse(outlet.path)
        passages = explain(outlet.path, policy, csv, step)
    say(f"Policy {policy}", "bold")
    for text, rows in passages:
        say(f"\n{text}")
        show_rows(rows)

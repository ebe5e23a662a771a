"""Suggest `warm="true"` for the Python scripts that spend most of their time starting."""

from splashflow.experiment.replicator import Replicator

_LEAST_RUNS = 50
_LEAST_SECONDS = 3.0
"""With fewer runs or less time than these, there is too little to gain."""


def warm_advice(replicator: Replicator) -> list[str]:
    """Return a remark for each model that has just run often, and mostly to start Python."""
    remarks = []
    for name, node in replicator.project.plan.graph.nodes.items():
        runs = replicator.activity.executed[name]
        if runs < _LEAST_RUNS or not (node.runnable and node.runnable.cold_python_commands):
            continue
        streams = {block.feeds[name].stream for block in replicator.blocks}
        costs = [replicator.ledger.cost(key) for key in streams]
        cost = sum(seconds for _, seconds in costs) / max(sum(count for count, _ in costs), 1)
        if runs * cost < _LEAST_SECONDS:
            continue
        from splashflow.engine.warm.saving import seconds_saved

        env = node.runnable.action.fixed_environment()
        cores = node.action.cores_needed
        commands = node.runnable.cold_python_commands
        if sum(seconds_saved(words, env, cores, limit=2 * cost) for words in commands) > cost / 2:
            remarks.append(
                f"{name} spends most of its time in starting Python and importing libraries\n"
                '  give its <execution> warm="true" to save that; no result is run again'
            )
    return remarks

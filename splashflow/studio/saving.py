"""Save an edited file, and make the files that depend on a workflow follow its changes."""

import contextlib
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.spec.editing import Tree
from splashflow.studio import joining, references
from splashflow.studio.inspection import Inspection
from splashflow.studio.workspace import Workspace


def save(workspace: Workspace, path: Path, revision: str, tree: Tree) -> dict[str, Any]:
    """Save an edited tree, and return the new document.

    Under "others" it lists each further file that was changed, as it was and as it is.
    """
    old = Tree.model_validate(workspace.document(path)["tree"] or tree)
    saved = _save_with_names(workspace, path, revision, old, tree)
    if _initial_values(tree) - _initial_values(old):
        declared = joining.declare_lagged_inputs(Inspection(workspace, path))
        saved["others"] = [*saved.get("others", []), *declared]
    return saved


def _initial_values(workflow: Tree) -> set[tuple[str | None, str]]:
    links = [link.attrs for link in workflow.all("link")]
    return {(link.get("to"), link["initial"]) for link in links if "initial" in link}


def _save_with_names(
    workspace: Workspace, path: Path, revision: str, old: Tree, tree: Tree
) -> dict[str, Any]:
    """Save a tree. If it is a workflow, its experiments follow any changes of names in it."""
    names = [(_names(old, tag), _names(tree, tag)) for tag in ("actor", "response")]
    if tree.tag != "workflow" or all(old_names == new_names for old_names, new_names in names):
        return workspace.edit(path, revision, lambda _: tree)
    files = [workspace.path(name) for name in workspace.experiments_on(path)]
    before = Inspection(workspace, path).project if files or tree.all("eml") else None
    saved = workspace.edit(path, revision, lambda _: tree)
    actors, responses = (
        {name: new_names[id_] for id_, name in old_names.items() if id_ in new_names}
        for old_names, new_names in names
    )
    after = Inspection(workspace, path).project if before else None

    def follow(root: Tree) -> Tree:
        for eml in [root] if root.tag == "eml" else root.all("eml"):
            if before and after:
                # A separate file keeps the names of what is gone, until its user drops them.
                graphs = before.plan.graph, after.plan.graph
                references.follow(eml, *graphs, actors, drops=root.tag != "eml")
        references.follow_responses(root, responses)
        return root

    others = []
    for file in files:
        with contextlib.suppress(InputError):  # a read-only file will show its own problem
            was = workspace.document(file)
            now = workspace.edit(file, was["revision"], follow)
            if now["revision"] != was["revision"]:
                others.append([was, now])
    return workspace.edit(path, saved["revision"], follow) | {"others": others}


def _names(workflow: Tree, tag: str) -> dict[int | None, str]:
    """Return the names of a workflow's children by their ids, which a renaming keeps."""
    return {child.id: child.attrs.get("name", "") for child in workflow.all(tag)}

"""Reword remedies for a place that has no <link>, so that they can be followed there.

A remedy is written once, for a link in a workflow.
"""

import re
import shlex

from splashflow.spec.rules import POLICIES

_PLACE = re.compile(r" (?:on|to) (?:the link(?: or its <field>)?|a link or mapper)")
_POLICY = re.compile(rf'(?<![\w-])({"|".join(POLICIES)})="([^"]*)"((?:(?:,| or) "\w+")*)')
_FIELD_RULE = re.compile(r'<field name="([^"]*)" (from|method)="([^"]*)"/>')
_RULE_ELEMENT = re.compile(r"<(?:group|regions|join|field)\b|with an expression")
_OPTIONS = {"from": "--field", "method": "--method"}


def for_mapper_actor(text: str) -> str:
    """Return a remedy for a mapper actor, which has its rules on <actor>."""
    return _PLACE.sub(lambda place: f"{place[0][:3]} the mapper's <actor>", text)


def for_command_line(text: str) -> str:
    """Return a remedy with the options of `splashflow map` in place of a link's rules."""
    lines = text.splitlines()
    return "\n".join(line if _is_about_sadl(line) else _with_options(line) for line in lines)


def _is_about_sadl(line: str) -> bool:
    """Return whether a line's policies are to be written in a description, and not as options."""
    return "<time>" in line and not _PLACE.search(line)


def _with_options(line: str) -> str:
    line = _FIELD_RULE.sub(
        lambda rule: f"{_OPTIONS[rule[2]]} {shlex.quote(f'{rule[1]}={rule[3]}')}", line
    )
    line = _PLACE.sub("", _POLICY.sub(_option, line))
    if _RULE_ELEMENT.search(line):
        line += " (that takes a mapper actor, which map runs in place of the two descriptions)"
    return line


def _option(policy: re.Match[str]) -> str:
    other_values = policy[3].replace('"', "")
    return f"--{policy[1].replace('_', '-')} {shlex.quote(policy[2])}{other_values}"

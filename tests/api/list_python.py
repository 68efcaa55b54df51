"""Lists the Python package's public API, from its source and its stubs.

Each line is something that a program may rely on, so a compatible change only adds lines.
"""

import griffe
from griffe import ParameterKind

BY_POSITION = (ParameterKind.positional_only, ParameterKind.positional_or_keyword)
BY_NAME = (ParameterKind.positional_or_keyword, ParameterKind.keyword_only)


def describe(path, item):
    """Yield the lines of a module, class, function or attribute, and of its public members."""
    yield f"{path} exists"
    if item.is_function:
        yield from describe_call(path, item)
    elif item.is_class:
        bases = [each.name for each in item.mro() if each.is_public]
        bases += [str(base) for each in (item, *item.mro()) for base in each.bases]
        yield from (f"{path} is a {base}" for base in bases if not base.startswith("_"))
        if "Protocol" in bases:
            yield f"{path} needs only {', '.join(sorted(item.all_members))}"
    if item.is_class or item.is_module:
        for name, member in item.all_members.items():
            if is_public(item, name, member):
                yield from describe(f"{path}.{name}", member)


def is_public(parent, name, member):
    if parent.is_class:
        return (member.is_special and member.is_function) or not name.startswith("_")
    if not member.is_alias and member.is_module:
        return not name.startswith("_")
    return name in (parent.exports or ())


def describe_call(path, function):
    yield f"{path} is {'async' if 'async' in function.labels else 'not async'}"
    required = []
    for position, each in enumerate(function.parameters):
        if each.kind not in BY_POSITION + BY_NAME:
            yield f"{path} takes any {each.kind.value}"
            continue
        name = each.name if each.kind in BY_NAME else f"argument {position}"
        if each.kind in BY_POSITION:
            yield f"{path} takes {name} at position {position}"
        if each.kind in BY_NAME:
            yield f"{path} takes {name} by name"
        if each.required:
            required.append(name)
        else:
            yield f"{path} has the default {name}={each.default}"
    yield f"{path} needs only ({', '.join(required)})"


package = griffe.load("tightwire", search_paths=["bindings/python/python"], allow_inspection=False)
print(*sorted(set(describe("tightwire", package))), sep="\n")

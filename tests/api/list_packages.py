"""Lists the crate's features, the wheel's extras and the npm package's entry points."""

import json
import tomllib
from pathlib import Path


def read(path):
    return Path(path).read_text(encoding="utf-8")


def implied_by(name):
    for each in set(features[name]) & features.keys():
        yield each
        yield from implied_by(each)


features = tomllib.loads(read("Cargo.toml"))["features"]
extras = tomllib.loads(read("bindings/python/pyproject.toml"))["project"]["optional-dependencies"]
entry_points = json.loads(read("bindings/javascript/package.json"))["exports"]
lines = {
    *(f"feature {name}" for name in features),
    *(f"feature {name} turns on {each}" for name in features for each in implied_by(name)),
    *(f"extra {name}" for name in extras),
    *(f"entry point {name}" for name in entry_points),
}
print(*sorted(lines), sep="\n")

"""Lists the commands, flags and choices in the help of the program that the argument names."""

import re
import subprocess
import sys

OPTION = re.compile(r" {2}(?:(-\w), | {4})(--[\w-]+)( <)?")


def describe(*command):
    name = " ".join(["tightwire", *command])
    yield name
    text = subprocess.check_output([sys.argv[1], *command, "--help"], text=True)
    heading = subject = ""
    for line in text.splitlines():
        if re.fullmatch(r"\w[\w ]*:", line):
            heading, subject = line, name
        elif heading == "Commands:" and (found := re.match(r" {2}(?!help )(\S+)", line)):
            yield from describe(*command, found[1])
        elif found := OPTION.match(line):
            short, long, value = found.groups()
            subject = f"{name} {long}"
            yield from (
                f"{name} {flag}{' VALUE' if value else ''}" for flag in (short, long) if flag
            )
        if found := re.match(r" +- ([\w-]+)(:|$)", line):
            yield f"{subject} {found[1]}"
        if found := re.search(r"\[possible values: (.*?)\]", line):
            yield from (f"{subject} {choice}" for choice in found[1].split(", "))


print(*sorted(set(describe())), sep="\n")

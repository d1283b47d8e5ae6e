"""The text of the instructions in an object, for tests of the code that is chosen."""


def texts(obj, function="f"):
    return [line.text for line in obj._contents.lines[function] if line.size]


def in_loop(obj):
    lines = [line.text for line in obj._contents.lines["f"]]
    start = next(n for n, text in enumerate(lines) if text.startswith((".Lfor", ".Lwhile")))
    end = next(n for n, text in enumerate(lines) if text.endswith(lines[start][:-1]))
    return lines[start + 1 : end + 1]

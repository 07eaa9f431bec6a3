"""A user's Python file and its helper modules, written to a folder for the tests of imports and workers."""

from strategies.files import load_module


def write_helpers(folder, level):
    """Write helper modules in several styles. Each has a function `cost`, which returns `level`.

    Levels of one digit give files of the same size, which Python's own cache of bytecode takes for unedited.
    """
    plain = f"LEVEL = {level}\ndef cost():\n    return LEVEL\n"
    files = dict.fromkeys(("helper", "bare/helper", "bare/deeper/helper", "package/inner"), plain)
    files["package/__init__"] = "from .inner import cost\n"
    files["package/lazily"] = "def cost():\n    from . import inner\n    return inner.cost()\n"
    files["remembering"] = "import functools, helper\n@functools.cache\ndef cost():\n    return helper.cost()\n"
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.py").write_text(text)


def load_work(folder, level, statement, call, inside=False):
    """Write the helpers and a file that uses one, and load that file. Return its function `work(task)`.

    `work` returns `call()`. The import `statement` is `inside` that function, or else at the top of the file.
    """
    write_helpers(folder, level)
    if inside:
        source = f"def work(task):\n    {statement}\n    return {call}()\n"
    else:
        source = f"{statement}\ndef work(task):\n    return {call}()\n"
    (folder / "mine.py").write_text(source)
    return load_module(folder / "mine.py").work

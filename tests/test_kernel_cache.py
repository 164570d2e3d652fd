"""A cached kernel is never stale, and other people's Numba code is left alone."""

import ast
import cProfile
import importlib
import pkgutil
import shutil
import sys
import textwrap
from pathlib import Path

import numba
import numpy as np
import pytest

import dgplace
import dgplace._compiled
from tests.commands.test_process import python

HEAD = "from dgplace._compiled import inner_kernel, kernel\n"
FILES = {
    "shapes": """
        from typing import NamedTuple
        class Pair(NamedTuple):
            a: float
            b: float
        """,
    "constants": "import numpy as np\nSCALE = 10.0\nTABLE = np.array([100.0])",
    "inner": f"""
        {HEAD}
        from toy.constants import SCALE, TABLE
        @inner_kernel
        def inner(x, offset=1000.0):
            return SCALE * x + TABLE[0] + offset
        """,
    "outer": f"""
        {HEAD}
        from toy.inner import inner
        @kernel
        def outer(pair):
            return inner(pair.a) + pair.b
        """,
    "caller": """
        from toy.outer import outer
        from toy.shapes import Pair
        def answer():
            return outer(Pair(a=1.0, b=2.0))
        """,
}


class Toy:
    """A package with one kernel. Each `start` imports it anew, as a new process would."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in {"__init__": "", **FILES}.items():
            (folder / f"{name}.py").write_text(textwrap.dedent(text))

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def start(self):
        self.forget()
        return importlib.import_module("toy.caller")

    def run(self):
        """The answer, and whether it came from the cache."""
        caller = self.start()
        return caller.answer(), bool(caller.outer.stats.cache_hits)

    def cached(self):
        return list(self.folder.parent.rglob("*.nbc"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python misses an edit within a second
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    watch = dgplace._compiled._watch
    monkeypatch.setattr(watch, "__dict__", vars(type(watch)()) | {"seconds": watch.seconds})
    yield (toy := Toy(tmp_path / "toy"))
    toy.forget()


def test_swapping_two_fields_of_the_network_is_followed(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(dgplace.__path__[0], tmp_path / "dgplace", ignore=ignored)
    (copy / "probe.py").write_text(f"{HEAD}@kernel\ndef resistance(net): return net.r[1]\n")
    code = """
        import numpy as np
        from dgplace.network.tree import Tree
        from dgplace.probe import resistance
        fields = {name: np.full(2, 7.0 if name == "r" else 0.0) for name in Tree._fields}
        print(resistance(Tree(**fields)))
    """
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    assert float(python(code, tmp_path, **settings).stdout) == 7
    lines = (tree := copy / "network" / "tree.py").read_text("utf-8").splitlines(keepends=True)
    first = next(at for at, line in enumerate(lines) if line.startswith("class Tree("))
    r, x = (
        next(at for at in range(first, len(lines)) if lines[at].startswith(f"    {name}:"))
        for name in "rx"
    )
    lines[r], lines[x] = lines[x], lines[r]
    tree.write_text("".join(lines), "utf-8")
    assert float(python(code, tmp_path, **settings).stdout) == 7


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("shapes", "a: float\n    b: float", "b: float\n    a: float", 1112),
        ("constants", "10.0", "20.0", 1122),
        ("constants", "100.0", "200.0", 1212),
        ("inner", "1000.0", "2000.0", 2112),
        ("inner", "+ offset", "- offset", -888),
        ("outer", "pair.b", "pair.a", 1111),
    ],
)
def test_an_edit_to_what_a_kernel_reaches_is_followed(toy, name, old, new, answer):
    assert toy.run() == (1112, False)
    toy.edit(name, old, new)
    assert [toy.run(), toy.run()] == [(answer, False), (answer, True)]


def test_other_edits_cost_no_compilation_and_old_code_is_cleared_away(toy):
    toy.run()
    toy.edit("caller", "b=2.0", "b=3.0")
    toy.edit("constants", "SCALE =", "UNUSED = 5\nSCALE =")
    assert toy.run() == (1113, True)
    toy.edit("constants", "10.0", "20.0")
    assert (toy.run(), len(toy.cached())) == ((1123, False), 1)


def test_a_module_may_be_renamed(toy):
    toy.run()
    (toy.folder / "shapes.py").rename(toy.folder / "forms.py")
    toy.edit("caller", "toy.shapes", "toy.forms")
    assert [toy.run(), toy.run()] == [(1112, False), (1112, True)]


def test_a_process_whose_files_were_edited_under_it_leaves_nothing_stale(toy):
    caller = toy.start()
    toy.edit("constants", "10.0", "20.0")
    assert caller.answer() == 1112
    assert toy.run() == (1122, False)


def test_a_constant_that_changes_after_compiling_is_not_cached_with_the_old_value(toy, capsys):
    caller = toy.start()
    caller.answer()
    sys.modules["toy.inner"].SCALE = 20.0  # as a notebook's autoreload does
    caller.outer(caller.Pair(1.0, 2))  # a new signature, with the `inner` that Numba has kept
    assert "inner changed while this process ran" in capsys.readouterr().err
    toy.edit("constants", "10.0", "20.0")
    caller = toy.start()
    assert caller.outer(caller.Pair(1.0, 2)) == 1122


def test_a_kernel_that_ran_under_a_profiler_is_still_cached(toy):
    caller = toy.start()
    cProfile.Profile().runcall(caller.answer)
    caller.outer(caller.Pair(1.0, 2))
    assert len(toy.cached()) == 2


def test_a_kernel_that_uses_what_the_digest_cannot_follow_is_not_cached(toy, capsys):
    toy.edit("inner", "from toy.constants", "from toy import constants\nfrom toy.constants")
    toy.edit("inner", "SCALE * x", "constants.SCALE * x")
    assert (toy.run(), toy.cached()) == ((1112, False), [])
    assert "cannot be kept: inner uses constants, a module" in capsys.readouterr().err


def test_without_numbas_private_attribute_nothing_is_cached(toy, monkeypatch, capsys):
    from numba.core.caching import Cache

    def renamed(self, function, build=Cache.__init__):
        build(self, function)
        del self._cache_file

    monkeypatch.setattr(Cache, "__init__", renamed)
    assert (toy.run(), toy.cached()) == ((1112, False), [])
    assert "does not know the cache of Numba" in capsys.readouterr().err


def test_every_kernel_of_dgplace_can_be_cached():
    from dgplace._kernel_digest import code_digest

    root = Path(dgplace.__file__).parent
    kernels = []
    for found in pkgutil.walk_packages([str(root)], "dgplace."):
        if "_compiled import" in Path(importlib.util.find_spec(found.name).origin).read_text(
            "utf-8"
        ):
            members = vars(importlib.import_module(found.name)).values()
            kernels += filter(numba.extending.is_jitted, members)
    assert len({code_digest(kernel) for kernel in kernels}) == len(set(kernels)) > 10


def test_only_the_kernels_own_modules_import_numba():
    """Elsewhere an `overload` could change what a kernel does, unseen by the digest."""
    importers = {
        path.name
        for path in Path(dgplace.__file__).parent.rglob("*.py")
        if "numba" in (text := path.read_text("utf-8"))
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Import | ast.ImportFrom) and "numba" in ast.unparse(node)
    }
    assert importers == {"_compiled.py", "_kernel_cache.py", "_kernel_digest.py"}


def test_other_peoples_numba_code_is_left_alone(capsys):
    @numba.experimental.jitclass([("value", numba.float64)])
    class Counter:
        def __init__(self, value):
            self.value = value

    @numba.jit(forceobj=True)
    def lifted(values):
        total = float(repr(0.0))
        for at in range(3):
            total += values[at]
        return total

    assert (Counter(2.0).value, lifted(np.ones(3))) == (2, 3)
    assert capsys.readouterr().err == ""

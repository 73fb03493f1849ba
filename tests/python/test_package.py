import ast
import graphlib
import inspect
import pickle
import re
import runpy
import subprocess
import sys
import typing

import maxstat_forest
import pytest
from helpers import TESTS

SOURCE = TESTS.parent / "src"


def test_the_stub_matches_the_extension_module(tmp_path):
    command = [sys.executable, "-m", "mypy.stubtest", "maxstat_forest._core"]
    # Reading what the stub imports would take most of a minute.
    (tmp_path / "mypy.ini").write_text("[mypy]\nfollow_imports = skip\n")
    configuration = ["--mypy-config-file", tmp_path / "mypy.ini"]
    result = subprocess.run(
        command + configuration, capture_output=True, text=True, cwd=TESTS.parent
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    "name", [n for n in maxstat_forest.__all__ if n not in ("datasets", "metrics")]
)
def test_a_public_name_has_source_hints_and_docs(name):
    public = getattr(maxstat_forest, name)
    assert name in inspect.getsource(public)
    assert "{parameters}" not in public.__doc__
    methods = inspect.getmembers(public, inspect.isfunction)
    for function in [public, *(m for _, m in methods if m.__module__.startswith("maxstat"))]:
        typing.get_type_hints(function)


def test_pickles_name_no_module_that_may_move(forest, gbsg2):
    for thing in (forest, maxstat_forest.maxstat_screen(*gbsg2)):
        modules = set(re.findall(rb"maxstat_forest[.\w]*", pickle.dumps(thing, 2)))
        assert modules == {b"maxstat_forest._pickling"}
        assert type(pickle.loads(pickle.dumps(thing))) is type(thing)


def test_the_demo_prints_its_scores(capsys):
    runpy.run_path(str(TESTS.parent / "examples" / "gbsg2.py"))
    assert "out-of-bag C:                      0.6" in capsys.readouterr().out


def test_the_example_of_every_estimator_runs(capsys):
    runpy.run_path(str(TESTS.parent / "examples" / "estimators.py"))
    assert capsys.readouterr().out.count("first predictions") == 8


def test_no_extra_is_needed_and_a_missing_one_is_named():
    script = (
        "import sys\n"
        "for name in 'pandas polars pyarrow matplotlib distributed onnx shap'.split():\n"
        "    sys.modules[name] = None\n"
        "import maxstat_forest as m\n"
        "print(len(m.Forest(9).fit(*m.datasets.load_gbsg2()).trees_))\n"
        "m.plot"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "9\n"
    assert "with its 'plot' extra" in result.stderr


RUST_TOKEN = re.compile(
    r"""//[^\n]* | /\*.*?\*/ | b?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])'
    | (?P<code> \w+ | :: | \S )""",
    re.VERBOSE | re.DOTALL,
)
TEST_ONLY = ["#", "[", "cfg", "(", "test", ")", "]"]
ITEMS = {"fn", "impl", "struct", "enum", "trait", "type", "const", "static", "let"}


def product_tokens(source):
    """Rust's tokens, without comments, literals and whatever is under `#[cfg(test)]`."""
    tokens = [match["code"] for match in RUST_TOKEN.finditer(source) if match["code"]]
    kept, depth, ends = [], 0, None
    for token in tokens:
        if ends is None:
            kept.append(token)
            if kept[-len(TEST_ONLY) :] == TEST_ONLY:
                del kept[-len(TEST_ONLY) :]
                depth, ends = 0, {";", "}", ","}
            continue
        depth += (token in "([{") - (token in ")]}")
        # A comma ends a field or an arm, but not an item with generics.
        if depth == 0 and token in ITEMS:
            ends.discard(",")
        if depth < 0:
            kept.append(token)
        if depth < 0 or (depth == 0 and token in ends):
            ends = None
    return kept


def written_paths(tokens, prefix=()):
    """Take a path off the end of the reversed `tokens`, and spread out its groups."""
    token = tokens.pop()
    if token == "{":
        while tokens[-1] != "}":
            if tokens[-1] == ",":
                tokens.pop()
            else:
                yield from written_paths(tokens, prefix)
        tokens.pop()
    elif tokens[-1:] == ["::"] and tokens[-2] != "<":
        tokens.pop()
        yield from written_paths(tokens, (*prefix, token))
    else:
        if tokens[-1:] == ["as"]:
            del tokens[-2:]
        yield (*prefix, token)


def paths_used(source, module):
    """The paths, from the crate's root, that a module reaches by `crate`, `super` or `self`."""
    tokens, scopes, found = product_tokens(source)[::-1], [module], set()
    while tokens:
        if tokens[-1] in ("crate", "super", "self") and tokens[-2:-1] == ["::"]:
            for written in written_paths(tokens):
                path = scopes[-1]
                for name in written:
                    path = {"crate": (), "super": path[:-1], "self": path}.get(name, (*path, name))
                found.add(path)
        elif (token := tokens.pop()) == "mod" and tokens[-2] == "{":
            scopes.append((*scopes[-1], tokens.pop()))
            tokens.pop()
        elif token == "{":
            scopes.append(scopes[-1])
        elif token == "}":
            scopes.pop()
    return found


def imports_within(*parent):
    """For each child of a module of the crate, in order, the other children that it uses."""
    folder, level = SOURCE.joinpath(*parent), len(parent)
    root = (folder / ("mod.rs" if parent else "lib.rs")).read_text("utf-8")
    children = re.findall(r"\bmod (\w+) ;", " ".join(product_tokens(root)))
    # An item that the parent exports again belongs to the child that it comes from.
    owners = {child: child for child in children}
    for statement in re.findall(
        r"\buse (?:self :: )?(\w+) (::[^;]*);", " ".join(product_tokens(root))
    ):
        if statement[0] in children:
            owners = (
                dict.fromkeys(re.findall(r"(\w+) (?!::|as )", statement[1]), statement[0]) | owners
            )
    imports = {child: set() for child in children}
    for child in children:
        files = [*folder.glob(f"{child}.rs"), *folder.glob(f"{child}/**/*.rs")]
        assert files, child
        for file in files:
            module = file.relative_to(SOURCE).with_suffix("").parts
            if "tests" in module:
                continue
            module = module[:-1] if module[-1] == "mod" else module
            for path in paths_used(file.read_text("utf-8"), module):
                if path[:level] == parent and len(path) > level and path[level] in owners:
                    imports[child] |= {owners[path[level]]} - {child}
    return imports


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("use crate::forest::X;", "forest::X"),
        ("use crate::{data::{self, A as B},\n forest::*,};", "data data::A forest::*"),
        ("fn f() { $crate::forest::g::<crate::X>(); }", "forest::g X"),
        ("use super::super::forest::X; use super::Y;", "forest::X tree::Y"),
        ("use super::{super::forest, Y};", "forest tree::Y"),
        ("mod inner { use super::super::A; } use super::B;", "tree::A tree::B"),
        ("pub(crate) fn f() {} // crate::a\n/* crate::b\n */ /// [`crate::c`]", ""),
        ("""f("crate::a \\" //", '"', r#"" crate::b"#, crate::c);""", "c"),
        ("fn f<'a>(x: &'a crate::A, y: &'a u8) {}", "A"),
        ("#[cfg(test)] mod tests { fn f() { '}'; } use crate::a; } use crate::b;", "b"),
        ("#[cfg(test)] use crate::{a, b}; #[cfg(test)] mod tests; use crate::c;", "c"),
        ("#[cfg(test)] fn f<A, B>(x: [u8; 2]) { crate::a() } use crate::b;", "b"),
        ("struct S { #[cfg(test)] a: crate::A, b: crate::B }", "B"),
        ("#[cfg(not(test))] use crate::a;", "a"),
    ],
)
def test_the_import_checker_reads_rust(source, expected):
    found = paths_used(source, ("tree", "grow"))
    assert {"::".join(path) for path in found} == set(expected.split())


def test_the_import_checker_follows_exports_and_leaves_out_tests(tmp_path, monkeypatch):
    monkeypatch.setitem(globals(), "SOURCE", tmp_path)
    (tmp_path / "a").mkdir()
    for name, source in {
        "lib.rs": "mod a; mod b; pub mod c; #[cfg(test)] mod testing; pub use c::{X, Y as Z};",
        "a/mod.rs": "use crate::Z;",
        "a/tests.rs": "use crate::b;",
        "b.rs": "use super::a;",
        "c.rs": "use crate::c::X;",
    }.items():
        (tmp_path / name).write_text(source)
    assert list(imports_within().items()) == [("a", {"c"}), ("b", {"a"}), ("c", set())]


def test_each_layer_of_the_crate_imports_only_from_those_before_it():
    imports = imports_within()
    layers = list(imports)
    assert "tree" in imports["forest"]
    for index, layer in enumerate(layers):
        assert imports[layer] <= set(layers[:index]), layer


@pytest.mark.parametrize(
    "folder", sorted(file.parent.relative_to(SOURCE).as_posix() for file in SOURCE.rglob("mod.rs"))
)
def test_the_modules_of_a_folder_import_each_other_in_no_circle(folder):
    graphlib.TopologicalSorter(imports_within(*folder.split("/"))).prepare()


def test_the_architecture_lists_the_layers_in_their_order():
    rows = re.findall(r"^\| (`.*?) \|", (TESTS.parent / "docs/architecture.md").read_text(), re.M)
    assert re.findall(r"`(\w+)/?`", " ".join(rows)) == list(imports_within())


ENGINE = ("data", "stats", "split", "tree", "forest")
OUTCOME_WORDS = {
    *(
        "brier",
        "cause",
        "causes",
        "censored",
        "censoring",
        "concordance",
        "cox",
        "event",
    ),
    *("events", "hazard", "incidence", "logrank", "survival", "timeline"),
}


def words_of_outcomes(source):
    names = " ".join(product_tokens(source))
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", names)} & OUTCOME_WORDS


def extended_types(source):
    """The types that get methods here, which any module could then call without an import."""
    return set(
        re.findall(
            r"\bimpl (?:< [^>]* > )?(\w+) (?:< [^>]* > )?\{", " ".join(product_tokens(source))
        )
    )


def test_the_checks_for_leaks_can_fail():
    assert words_of_outcomes("struct N { min_events: i32, t: Timeline }") == {"events", "timeline"}
    assert words_of_outcomes("// An event.\nfn prevent() {}") == set()
    assert extended_types("impl Sample { } impl<'a> Pass<'a> { } impl A for Tree { }") == {
        "Sample",
        "Pass",
    }


def test_no_outcome_leaks_into_the_engine():
    imports = imports_within()
    for layer in ENGINE:
        assert not imports[layer] & {"quantity", "events", "regression", "metrics"}, layer
    files = [file for layer in ENGINE for file in (SOURCE / layer).rglob("*.rs")]
    engine = {file: file.read_text("utf-8") for file in files if file.stem != "tests"}
    for file, source in engine.items():
        assert not words_of_outcomes(source), file
    types = set(
        re.findall(r"\b(?:struct|enum) (\w+)", " ".join(product_tokens("".join(engine.values()))))
    )
    assert "Sample" in types
    for file in set(SOURCE.glob("*/**/*.rs")) - set(files):
        source = file.read_text("utf-8")
        own = set(re.findall(r"\b(?:struct|enum) (\w+)", source))
        assert not (extended_types(source) - own) & (types | {"Options"}), file


def test_the_options_only_hold_the_settings_of_outcomes_and_the_engine_reads_none_of_those():
    tokens = product_tokens((SOURCE / "options.rs").read_text("utf-8"))
    assert {name for name in tokens if words_of_outcomes(name)} == {"min_events_leaf", "Logrank"}
    functions = " ".join(tokens).partition("impl Options")[2]
    assert functions
    assert not words_of_outcomes(functions)
    for file in (file for layer in ENGINE for file in (SOURCE / layer).rglob("*.rs")):
        # The reader of files gives an old model the settings that it was fitted with.
        if file.stem == "tests" or file.parent.name == "format":
            continue
        code = " ".join(product_tokens(file.read_text("utf-8")))
        assert not re.search(r"options \. (ties|scores|parts|learning_rate)\b", code), file
        assert not re.search(r"\b(Ties|Scores|Part) ::", code), file


def test_the_python_modules_import_each_other_in_no_circle():
    package, imports = TESTS.parent / "python" / "maxstat_forest", {}
    for file in set(package.rglob("*.py")) - {package / "__init__.py"}:
        imports[file] = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                named = [base, *(base / alias.name for alias in node.names)]
                imports[file] |= {
                    p.with_suffix(".py") for p in named if p.with_suffix(".py").exists()
                }
    assert any(imports.values())
    graphlib.TopologicalSorter(imports).prepare()

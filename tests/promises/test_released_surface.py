"""What a release offered keeps working. Each folder here holds a release's surface, and files that it wrote.

To add a release, run this file with that release on the path: `python test_released_surface.py COMMIT`.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.cli.app import app, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
PROOFS = sorted(path for path in Path(__file__).parent.glob("*/*.json") if path.with_suffix(".g2o").exists())
TESTS = Path(__file__).parents[1]
SAMPLES = {"space.g2o": TESTS / "auditing/version_1/solved.g2o", "ring.g2o": TESTS / "cases/stiff_ring.g2o"}
# In order: later commands read what earlier ones wrote.
COMMANDS = """
generate street --poses 40 --false-closures 0.2 -o street.g2o --truth truth.kitti
solve street.g2o
solve street.g2o --max-seconds 0
solve street.g2o --robust -o clean.g2o --certificate clean.json
solve street.g2o --robust --refine --covariances 3 -o refined.tum
solve space.g2o --convention gtsam --rotation-only -o rotations.g2o --certificate rotations.json
certify clean.g2o
certify clean.g2o truth.kitti --refine
audit street.g2o clean.g2o clean.json
audit clean.g2o clean.g2o clean.json
audit clean.g2o refined.tum clean.json
audit space.g2o rotations.g2o rotations.json
verify-matrix indefinite.mtx
verify-matrix indefinite.mtx --eta 2
datasets --cache nowhere
solve missing.g2o
solve street.g2o --robust --cost chi2 --convention gtsam --covariances 3 -o chi2.g2o --certificate chi2.json
certify chi2.g2o truth.kitti --cost chi2
audit street.g2o chi2.g2o chi2.json
generate drive --poses 60 --seed 1 -o drive.g2o
solve drive.g2o --cost chi2 -o mirrors.g2o --certificate mirrors.json
solve ring.g2o -o softened.g2o --certificate softened.json
solve space.g2o --cost chi2 -o open3d.json
""".strip().splitlines()
INDEFINITE = "%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n1 1 1\n2 1 2\n2 2 1\n"


def parameters(function):
    """One fact for each parameter: its place, or that it is a keyword, and its default."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is not each.VAR_KEYWORD:
            how = "keyword" if each.kind is each.KEYWORD_ONLY else place
            yield f"{each.name} {how} {'required' if each.default is each.empty else repr(each.default)}"


def library():
    graph = sesync.generate("street", 20)
    judged = sesync.certify(graph.graph)
    unnamed = {"generate()": graph, "seconds": judged.seconds, "level": judged.levels[0], "distance": judged.distance}
    things = {name: getattr(sesync, name) for name in sesync.__all__} | {k: type(v) for k, v in unnamed.items()}
    for name, thing in things.items():
        yield name
        if not inspect.isclass(thing):
            yield from (f"{name}({each})" for each in parameters(thing))
        elif issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__)
        else:
            if not getattr(thing, "_is_protocol", False):
                yield from (f"{name}({each})" for each in parameters(thing))
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            yield from (f"{name}.{field.name}" for field in fields)
            for key, member in inspect.getmembers(thing):
                if not key.startswith("_"):
                    yield f"{name}.{key}"
                    if inspect.isfunction(member) or inspect.ismethod(member):
                        yield from (f"{name}.{key}({each})" for each in parameters(member))


def flags(command, path="sesync"):
    for place, each in enumerate(each for each in command.params if not each.opts[0].startswith("-")):
        yield f"{path}: argument {place} is {each.name}"
    yield from (f"{path} {flag}" for each in command.params for flag in each.opts if flag.startswith("-"))
    for name, child in getattr(command, "commands", {}).items():
        yield from flags(child, f"{path} {name}")


def keys(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from keys(item, f"{path}.{key}")
    elif isinstance(value, list) and value:
        yield from keys(value[0], f"{path}[]")
    else:
        yield f"{path} = {value}" if path in (".status", ".reason", ".valid") else f"{path}: {type(value).__name__}"


def answers():
    """Run the commands in the current folder."""
    Path("indefinite.mtx").write_text(INDEFINITE)
    for name, sample in SAMPLES.items():
        Path(name).write_bytes(sample.read_bytes())
    for line in COMMANDS:
        with contextlib.redirect_stdout(out := io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            yield f"{line}: exit code {run([*line.split(), '--json'])}"
        yield from (f"{line}: {key}" for key in keys(json.loads(out.getvalue())))


def write_from_the_library():
    """Every kind of measurement, and a proof that was carried over to further poses."""
    graph = sesync.generate("drive", 30, seed=1).graph
    graph.add_direction(3, [0.01, 0, -1], [0, 0, -1], sigma_rotation=0.05)
    graph.add_plane(0, [0, 0, 1, 0.01], sigma_rotation=0.05, sigma_translation=0.5)
    graph.add_observation(4, 900, [1, 2, 0], offset=[0.1, 0, 0.2], sigma_translation=[0.1, 0.1, 0.3])
    graph.add_observation(5, 900, [0, 2, 0], sigma_translation=0.2)
    sesync.write("sensors.g2o", graph, sesync.solve(graph).poses)

    graph = sesync.generate("street", 30).graph
    solver = sesync.IncrementalSolver(graph)
    solver.update()
    graph.add_edge(29, 30, 0.1, [1, 0], information=np.diag([400, 300, 2500]))
    solution = solver.update()
    sesync.write("grown.g2o", graph, solution.poses)
    sesync.write_certificate("grown.json", solution.certificate)


def surface():
    return {*library(), *flags(app), *answers()}


def contents(folder):
    """What the stored files hold."""
    graphs = {path.name: sesync.read(path) for path in folder.glob("*.g2o")}
    poses = {name: sesync.read_poses(folder / name)[0] for name in ("refined.tum", "truth.kitti")}
    graphs |= {path.name: sesync.read(path) for path in folder.glob("open3d.json")}
    return {
        **{name: [len(graph), sesync.certify(graph).objective] for name, graph in graphs.items()},
        **{f"{name}: chi2": [sesync.chi2(graph, graph.poses)] for name, graph in graphs.items()},
        **{
            name: [len(each), float(np.sum(each.translations) + np.sum(each.rotations))] for name, each in poses.items()
        },
    }


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_released_name_parameter_field_flag_key_and_exit_code_is_still_there(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = json.loads((release / "surface.json").read_text())["surface"]
    # The engine may be chosen for the caller, since all give the same answers.
    wanted, today = {fact.replace("'cvxopt')", "'auto')") for fact in released}, surface()
    # `read` has to tell a convention that was given from none. For a file that notes none, None still means "sesync".
    wanted = {fact.replace("read(convention keyword 'sesync')", "read(convention keyword None)") for fact in wanted}
    # A parameter that was required may have gained a default.
    today |= {fact.replace(" None)", " required)") for fact in today}
    # A list of warnings that was empty may have gained one.
    today |= {fact.replace(".warnings[]: str", ".warnings: list") for fact in today}
    assert sorted(wanted - today) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_stored_files_open_whole(release):
    stored = json.loads((release / "surface.json").read_text())["contents"]
    today = contents(release)
    assert {name: today[name] for name in stored} == {
        name: pytest.approx(figures, rel=1e-9) for name, figures in stored.items()
    }


@pytest.mark.parametrize("proof", PROOFS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_proofs_hold(proof):
    graph = sesync.read(proof.with_suffix(".g2o"))
    assert sesync.audit(graph, graph.poses, sesync.read_certificate(proof)).valid


@pytest.mark.parametrize(
    "option",
    [
        {"tolerance": 1e-4, "convention": "g2o", "rotation_only": True, "max_rank": 9, "max_seconds": 100.0},
        {"verifier": "lanczos", "progress": lambda report: None, "cholesky": "cvxopt"},
        {"cost": "chi2", "cholesky": "compiled"},
        {"cholesky": "auto"},
        *({"preconditioner": name} for name in ("shifted", "data", "ildl", "none")),
        *({"optimizer": name} for name in ("auto", "newton", "trust-region")),
    ],
    ids=lambda option: ",".join(option),
)
def test_the_keywords_that_no_signature_shows_are_still_taken(option):
    graph = sesync.PoseGraph(2)
    graph.add_edge(0, 1, np.eye(2), [1, 0], kappa=1, tau=1)
    graph.add_edge(0, 1, np.eye(2), [2, 0], sigma_rotation=1, sigma_translation=1)
    graph.add_edge(0, 1, np.eye(2), [1, 1], information=np.eye(3))
    assert sesync.certify(graph, sesync.solve(graph, **option).poses, **option).certified


if __name__ == "__main__":
    (folder := Path(__file__).parent.resolve() / sys.argv[1]).mkdir(exist_ok=True)
    with contextlib.chdir(folder):
        write_from_the_library()
        record = {"surface": sorted(surface()), "contents": contents(folder)}
    (folder / "surface.json").write_text(json.dumps(record, indent=0) + "\n")

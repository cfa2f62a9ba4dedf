"""Benchmarks that keep one result file for each fit, so that a stopped run goes on where it left off."""

import json
import time
import warnings

import stmix_jax as stmix
from bench.common import results_folder
from stmix_jax.files import replacing


def _path(group, name):
    folder = results_folder() / group
    folder.mkdir(exist_ok=True)
    return folder / f"{name}.json"


def stored(group, name):
    path = _path(group, name)
    return json.loads(path.read_text()) if path.exists() else None


def all_stored(group):
    return [json.loads(path.read_text()) for path in sorted(_path(group, "any").parent.glob("[!.]*.json"))]


def compute_once(group, name, compute):
    """Store the dict that `compute` returns, with its CPU seconds and warnings, unless it is stored."""
    if stored(group, name) is not None:
        return
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = compute()
    result |= {"cpu_seconds": time.process_time() - start, "warnings": [str(each.message) for each in caught]}
    with replacing(_path(group, name)) as scratch:
        scratch.write_text(json.dumps(result, indent=1))
    print(f"{name}: {result['cpu_seconds']:.0f} CPU s, converged: {result.get('converged')}", flush=True)


def kept_fit(group, name, data, formula, **options):
    """A fit, by default of the extended model, and its cost. It is kept for scoring again."""
    path = _path(group, name).with_suffix(".nc")
    if not path.exists():
        started, cpu = time.perf_counter(), time.process_time()
        fit = stmix.fit(data, formula, **{"model": "extended", "progress": False} | options)
        cost = {"fit_seconds": time.perf_counter() - started, "fit_cpu": time.process_time() - cpu}
        path.with_suffix(".cost").write_text(json.dumps(cost))
        stmix.save(fit, path)
    return stmix.load(path), json.loads(path.with_suffix(".cost").read_text())


def markdown_table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def print_table(title, header, rows):
    print(f"\n### {title}\n\n{markdown_table(header, rows)}")

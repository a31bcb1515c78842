"""Real text embeddings: all-MiniLM-L6-v2 on the sentences of installed libraries' docstrings."""

import ast
import re
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from clustering.arrays import Floats

_MODEL = "Xenova/all-MiniLM-L6-v2"  # the ONNX export of sentence-transformers' model
_LIBRARIES = ("numpy", "scipy", "pandas", "sklearn", "dask", "distributed", "prefect", "pyarrow")
_BATCH = 64


def embeddings(rows: int) -> Floats:
    """(rows, 384), of length 1. They take minutes to make, so they are kept in the temp folder."""
    file = Path(tempfile.gettempdir(), f"clustering-minilm-{rows}.npy")
    if not file.exists():
        np.save(file, _embed(sorted(list(dict.fromkeys(_sentences()))[:rows], key=len)))
    return np.random.default_rng(0).permutation(np.load(file))


def _sentences() -> Iterator[str]:
    for library in _LIBRARIES:
        for file in sorted(Path(find_spec(library).origin).parent.rglob("*.py")):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                    text = " ".join((ast.get_docstring(node) or "").split())
                    yield from re.findall(r"[A-Z][\w ,'`()-]{30,160}\.", text)


def _embed(sentences: list[str]) -> Floats:
    from huggingface_hub import hf_hub_download
    from onnxruntime import InferenceSession
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(_MODEL, "tokenizer.json")).compile()
    session, parts = InferenceSession(hf_hub_download(_MODEL, "onnx/model.onnx")), []
    for start in range(0, len(sentences), _BATCH):
        ids = [text.ids for text in tokenizer.encode_batch(sentences[start : start + _BATCH])]
        ids = np.array([[*own, *[0] * (max(map(len, ids)) - len(own))] for own in ids])
        ids = ids[:, ids.any(axis=0)]
        inputs = {"input_ids": ids, "attention_mask": np.sign(ids), "token_type_ids": ids * 0}
        parts.append((session.run(None, inputs)[0] * (ids > 0)[..., None]).sum(axis=1))
    vectors = np.concatenate(parts)
    return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)

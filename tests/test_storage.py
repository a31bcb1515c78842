import re

from tests.processes import ROOT

# These handle only the scratch folder, or the package's own files.
LOCAL = {"scratch.py", "inspect.py", "conversion.py", "version.py"}


def test_no_module_asks_a_url_a_question_that_takes_a_fault_for_no():
    asking = [
        f"{file.name}: {found}"
        for file in (ROOT / "clustering").rglob("*.py")
        if file.name not in LOCAL
        for found in re.findall(r"\.(exists|is_?file|is_?dir|iterdir|glob)\(", file.read_text())
    ]
    assert not asking, "Use describe, is_file, is_folder or entries of clustering.storage."

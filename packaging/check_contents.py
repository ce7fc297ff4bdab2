"""Checks what an unpacked release archive says of itself: its bill of materials and its manual.

python3 packaging/check_contents.py FOLDER
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from cyclonedx.schema import SchemaVersion
from cyclonedx.validation.json import JsonStrictValidator


def faults_of_the_bill(root: Path) -> Iterator[str]:
    text = (root / "share/doc/tessera/sbom.cdx.json").read_text()
    if error := JsonStrictValidator(SchemaVersion.V1_6).validate_str(text):
        yield f"the bill of materials is not CycloneDX 1.6: {error}"
    components = json.loads(text)["components"]
    listed = {f"{each['name']}-{each['version']}" for each in components}

    # A crate that can panic or log leaves its source path in the program: a witness that does not
    # rest on what Cargo reports.
    for program in (root / "bin").iterdir():
        folders = re.findall(rb"/registry/src/[^/]+/([\w.+-]+)/", program.read_bytes())
        if not folders:
            yield f"{program.name} has no source path to compare"
        for crate in {folder.decode() for folder in folders} - listed:
            yield f"{program.name} links {crate}, which the bill of materials lacks"

    licences = (
        (root / "share/doc/tessera/LICENSES-THIRD-PARTY.txt").read_text().splitlines()
    )
    for each in components:
        if "purl" in each and each["bom-ref"] not in licences:
            yield f"{each['bom-ref']} has no licence text"


def broken_links(root: Path) -> Iterator[str]:
    for page in root.rglob("*.md"):
        for target in re.findall(r"\]\(([^):#]+)[)#]", page.read_text()):
            if not (page.parent / target).exists():
                yield f"{page.name} links to {target}, which is not in the archive"


if __name__ == "__main__":
    root = Path(sys.argv[1])
    sys.exit("\n".join([*faults_of_the_bill(root), *broken_links(root)]) or None)

"""Writes the bill of materials of the two commands, and the licences of what it lists.

    python3 packaging/materials.py FOLDER COMMIT SECONDS_SINCE_1970

`cargo metadata` resolves the whole workspace with its tests, and so names crates that the commands
never link. The graph therefore comes from `cargo tree`, asked as the release is built.
"""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

COMMANDS = ["tessera", "certtool"]
LICENCE_FILE = re.compile(
    r"licen[cs]e|copying|copyright|notice|unlicense", re.IGNORECASE
)

# C libraries that a crate compiles in: the name that advisories use, the header with the version,
# and the licence if it is not the crate's.
BUNDLED = {
    "aws-lc-sys": (
        "aws-lc",
        "aws-lc/include/openssl/base.h",
        "AWSLC_VERSION_NUMBER_STRING",
        None,
    ),
    "libmimalloc-sys": (
        "mimalloc",
        "c_src/mimalloc/v3/include/mimalloc.h",
        "MI_MALLOC_VERSION",
        None,
    ),
    "libsqlite3-sys": ("sqlite", "sqlite3/sqlite3.h", "SQLITE_VERSION", "blessing"),
}


@dataclass
class Component:
    name: str
    version: str
    licence: str
    # Its sources, if it is another project's crate.
    folder: Path | None = None
    authors: list[str] = field(default_factory=list)
    sha256: str | None = None
    needs: set[str] = field(default_factory=set)

    @property
    def ref(self) -> str:
        return f"{self.name}@{self.version}"


def output(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def linked_crates() -> list[Component]:
    packages = json.loads(
        output("cargo", "metadata", "--locked", "--format-version=1")
    )["packages"]
    manifests = {(each["name"], each["version"]): each for each in packages}
    locked = tomllib.loads(Path("Cargo.lock").read_text())["package"]
    checksums = {
        (each["name"], each["version"]): each.get("checksum") for each in locked
    }
    tree = output(
        *[
            "cargo",
            "tree",
            "--locked",
            "--edges=normal,no-proc-macro",
            "--prefix=depth",
        ],
        *[f"--package={command}" for command in COMMANDS],
    )

    crates: dict[tuple[str, str], Component] = {}
    path: list[Component] = []
    for depth, name, version in re.findall(r"^(\d+)(\S+) v(\S+)", tree, re.MULTILINE):
        manifest = manifests[name, version]
        crate = crates.setdefault(
            (name, version),
            Component(
                name,
                version,
                # Older manifests write OR as a slash.
                re.sub(r"\s*/\s*", " OR ", manifest["license"]),
                Path(manifest["manifest_path"]).parent if manifest["source"] else None,
                manifest["authors"],
                checksums[name, version],
            ),
        )
        del path[int(depth) :]
        if path:
            path[-1].needs.add(crate.ref)
        path.append(crate)
    return list(crates.values())


def defined_version(header: str, macro: str) -> str:
    """A macro gives its version as text, or as a number such as 30302 for 3.3.2."""
    [(text, digits)] = re.findall(rf'#define {macro} +(?:"(.+)"|(\d+))', header)
    return str(text) or f"{digits[:-4]}.{int(digits[-4:-2])}.{int(digits[-2:])}"


def with_what_cargo_omits(crates: list[Component]) -> list[Component]:
    std = Component(
        "rust-std", output("rustc", "--version").split()[1], "MIT OR Apache-2.0"
    )
    components = [*crates, std]
    for crate in crates:
        if crate.name in COMMANDS:
            crate.needs.add(std.ref)
        if crate.folder and crate.name in BUNDLED:
            name, header, macro, licence = BUNDLED[crate.name]
            version = defined_version((crate.folder / header).read_text(), macro)
            components.append(Component(name, version, licence or crate.licence))
            crate.needs.add(components[-1].ref)
    return sorted(components, key=lambda component: component.ref)


def cyclonedx(
    components: list[Component], commit: str, time: datetime
) -> dict[str, Any]:
    def entry(component: Component) -> dict[str, Any]:
        fields: dict[str, Any] = {
            "type": "application" if component.name in COMMANDS else "library",
            "bom-ref": component.ref,
            "name": component.name,
            "version": component.version,
            "licenses": [{"expression": component.licence}],
        }
        if component.sha256:
            fields["purl"] = f"pkg:cargo/{component.ref.replace('+', '%2B')}"
            fields["hashes"] = [{"alg": "SHA-256", "content": component.sha256}]
        return fields

    commands = [component for component in components if component.name in COMMANDS]
    release = entry(commands[0]) | {"bom-ref": "release", "name": "Tessera"}
    return {
        "bomFormat": "CycloneDX",
        "specVersion": "1.6",
        "version": 1,
        "metadata": {
            "timestamp": time.isoformat(),
            "component": release,
            "properties": [
                {"name": "tessera:commit", "value": commit},
                {
                    "name": "tessera:target",
                    "value": output("rustc", "--print=host-tuple").strip(),
                },
            ],
        },
        "components": [entry(component) for component in components],
        "dependencies": [
            {"ref": "release", "dependsOn": [command.ref for command in commands]},
            *(
                {"ref": each.ref, "dependsOn": sorted(each.needs)}
                for each in components
            ),
        ],
    }


def licence_texts(crate: Component, folder: Path) -> list[str]:
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file() and LICENCE_FILE.match(file.name) and file.suffix != ".rs"
    ]
    if files:
        return [file.read_text(errors="replace").strip() for file in files]
    # Unlike the others, this licence's text names no holder, so our copy is theirs too.
    if "Apache-2.0" in crate.licence.split(" OR "):
        authors = ", ".join(crate.authors) or "its authors"
        return [f"By {authors}. Used under the Apache License 2.0; see LICENSE-APACHE."]
    sys.exit(f"error: {crate.ref} is under {crate.licence} and ships no licence text")


def notices(components: list[Component]) -> str:
    users: dict[str, set[str]] = defaultdict(set)
    for component in components:
        if component.folder:
            for text in licence_texts(component, component.folder):
                users[text].add(component.ref)
    rule = "=" * 80
    return "\n".join(
        "\n".join([rule, *sorted(refs), rule, "", text, ""])
        for text, refs in users.items()
    )


def main(folder: Path, commit: str, seconds: int) -> None:
    components = with_what_cargo_omits(linked_crates())
    bill = cyclonedx(components, commit, datetime.fromtimestamp(seconds, UTC))
    (folder / "sbom.cdx.json").write_text(json.dumps(bill, indent=2) + "\n")
    (folder / "LICENSES-THIRD-PARTY.txt").write_text(notices(components))
    rust = Path(output("rustc", "--print=sysroot").strip()) / "share/doc/rust"
    shutil.copyfile(rust / "COPYRIGHT-library.html", folder / "LICENSES-RUST-STD.html")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))

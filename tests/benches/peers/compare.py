"""Times Tessera, samael and python3-saml accepting a signed SAML response, in turns.

From the project's root, with Debian's libxmlsec1-dev and libclang-dev, and python3-saml:

    cargo build --release -p tessera -p certtool
    cargo build --release --manifest-path tests/benches/peers/Cargo.toml
    python3 tests/benches/peers/compare.py

The peers get a response made as that of the `saml-verify-signed` row is: RSA-2048, ten
attributes, the response signed and nothing encrypted. Settings are parsed beforehand for all.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from onelogin.saml2.idp_metadata_parser import OneLogin_Saml2_IdPMetadataParser
from onelogin.saml2.response import OneLogin_Saml2_Response
from onelogin.saml2.settings import OneLogin_Saml2_Settings

HERE = Path(__file__).resolve().parent
TESSERA = HERE.parents[2] / "target/release/tessera"
CERTTOOL = TESSERA.with_name("certtool")
SAMAEL = HERE / "target/release/samael-peer"
ATTRIBUTES = {f"attribute-{n:04}": f"the value of number {n:04}" for n in range(10)}
TARGETS = {"samael": 8, "python3-saml": 50}
ROUNDS = 9
SECONDS = 0.5


def run(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def make_response(folder: Path) -> None:
    """Writes bank.xml, the bank's metadata, and response."""
    for name in ("bank", "provider"):
        url, site = f"https://{name}.example", ("--dir", folder / name)
        run(CERTTOOL, "init", *site, "--id", url, "--url", url, "--key-type", "rsa2048")
        (folder / f"{name}.xml").write_text(run(CERTTOOL, "export", *site))
    bank, metadata = ("--dir", folder / "bank"), folder / "provider.xml"
    fingerprint = json.loads(run(CERTTOOL, "inspect", metadata, "--json"))[
        "fingerprint"
    ]
    partner = (
        "--partner",
        "provider",
        "--fingerprint",
        fingerprint,
        "--format",
        "saml2",
    )
    policy = ("--allow", "unencrypted", "--release", ",".join(ATTRIBUTES))
    run(CERTTOOL, "pin", metadata, *bank, *partner, *policy)
    run(CERTTOOL, "set", *bank, "partners.provider.lifetime", "5m")
    run(CERTTOOL, "set", *bank, "partners.provider.saml.sign", "response")
    run(CERTTOOL, "set", *bank, "partners.provider.saml.encryption", "none")
    values = [f"--attr={name}={value}" for name, value in ATTRIBUTES.items()]
    token = run(
        TESSERA, "token", "issue", *bank, "--to", "provider", "--user", "alice", *values
    )
    (folder / "response").write_text(token)


def time_tessera(_: Path) -> float:
    report = run(
        TESSERA, "speed", "saml-verify-signed", f"--seconds={SECONDS}", "--json"
    )
    return float(json.loads(report)["rows"][0]["micros"])


def time_samael(folder: Path) -> float:
    return float(run(SAMAEL, folder / "bank.xml", folder / "response", str(SECONDS)))


def time_python(folder: Path) -> float:
    provider = {
        "entityId": "https://provider.example",
        "assertionConsumerService": {"url": "https://provider.example/tessera/acs"},
    }
    bank = OneLogin_Saml2_IdPMetadataParser.parse((folder / "bank.xml").read_text())[
        "idp"
    ]
    settings = OneLogin_Saml2_Settings({"strict": True, "sp": provider, "idp": bank})
    request = {
        "https": "on",
        "http_host": "provider.example",
        "script_name": "/tessera/acs",
    }
    token = (folder / "response").read_text()
    samples: list[float] = []
    while sum(samples) < SECONDS:
        start = time.perf_counter()
        response = OneLogin_Saml2_Response(settings, token)
        response.is_valid(request, raise_exceptions=True)
        response.get_nameid()
        response.get_attributes()
        samples.append(time.perf_counter() - start)
    return statistics.median(samples) * 1e6


def main() -> int:
    timers: dict[str, Callable[[Path], float]] = {
        "tessera": time_tessera,
        "samael": time_samael,
        "python3-saml": time_python,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make_response(folder)
        rounds = [
            {who: timer(folder) for who, timer in timers.items()} for _ in range(ROUNDS)
        ]

    missed = False
    for who in timers:
        micros = statistics.median(times[who] for times in rounds)
        ratio = statistics.median(times[who] / times["tessera"] for times in rounds)
        target = f"  (target: {TARGETS[who]} or more)" if who in TARGETS else ""
        print(f"{who:13} {micros:8.1f} µs  {ratio:6.1f} times Tessera's time{target}")
        missed |= ratio < TARGETS.get(who, 0)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

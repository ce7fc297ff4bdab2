//! Running other implementations on files in a scratch folder.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;
use tessera_keyring::{Certificate, PrivateKey, Usage};

use crate::pair::Pair;

const IDS: [&str; 6] = [
    "--id-attr:ID",
    "Token",
    "--id-attr:ID",
    "Assertion",
    "--id-attr:ID",
    "Response",
];

/// Holds `bank.key`, `bank.crt` (signing) and `acme.key`, `acme.crt` (encryption).
pub(crate) struct Scratch(TempDir);

impl Scratch {
    pub(crate) fn with_keys_of(pair: &Pair) -> Self {
        let scratch = Self(tempfile::tempdir().unwrap());
        for (name, site, usage) in [
            ("bank", &pair.bank, Usage::Signing),
            ("acme", &pair.acme, Usage::Encryption),
        ] {
            let directory = site.directory();
            let key = directory.primary_key(usage);
            scratch.write_key(name, key.private_key(), key.certificate());
        }
        scratch
    }

    pub(crate) fn write_key(&self, name: &str, key: &PrivateKey, certificate: &Certificate) {
        self.write(&format!("{name}.key"), key.to_pem(None).unwrap().as_bytes());
        self.write(&format!("{name}.crt"), certificate.to_pem());
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), content).unwrap();
    }

    /// The program's output, or what it said on failing.
    pub(crate) fn try_run(&self, program: &str, arguments: &[&str]) -> Result<String, String> {
        let mut command = Command::new(program);
        command
            .args(arguments)
            .current_dir(&self.0)
            .env("XML_CATALOG_FILES", "catalog.xml");
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        if output.status.success() {
            Ok(text(&output.stdout))
        } else {
            Err(text(&output.stderr))
        }
    }

    #[track_caller]
    pub(crate) fn run(&self, program: &str, arguments: &[&str]) -> String {
        self.try_run(program, arguments)
            .unwrap_or_else(|said| panic!("{program} {arguments:?}: {said}"))
    }

    pub(crate) fn try_xmlsec1(&self, arguments: &[&str], xml: &str) -> Result<String, String> {
        self.write("input.xml", xml);
        self.try_run("xmlsec1", &[arguments, &IDS, &["input.xml"]].concat())
    }

    /// Fills in the first signature template with the key in `NAME.key`.
    pub(crate) fn sign(&self, name: &str, xml: &str) -> String {
        self.try_xmlsec1(
            &["--sign", "--privkey-pem", &format!("{name}.key,{name}.crt")],
            xml,
        )
        .unwrap()
    }

    /// Encrypts the element with this local name in place, to the provider.
    pub(crate) fn encrypt(&self, xml: &str, element: &str, cipher: &str) -> String {
        let template = format!(
            r#"<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Element">
  <EncryptionMethod Algorithm="{cipher}"/>
  <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><EncryptedKey xmlns="http://www.w3.org/2001/04/xmlenc#">
    <EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p"/><CipherData><CipherValue/></CipherData>
  </EncryptedKey></KeyInfo>
  <CipherData><CipherValue/></CipherData>
</EncryptedData>"#
        );
        self.write("data.xml", xml);
        let (key, path) = (
            format!("aes-{}", &cipher[cipher.len() - 7..][..3]),
            format!("//*[local-name()='{element}']"),
        );
        let arguments = [
            "--encrypt",
            "--pubkey-cert-pem",
            "acme.crt",
            "--session-key",
            &key,
            "--xml-data",
            "data.xml",
            "--node-xpath",
            &path,
        ];
        self.try_xmlsec1(&arguments, &template).unwrap()
    }
}

/// A signature for xmlsec1 to fill in. `form` is the attributes and content of both canonical methods.
pub(crate) fn signature_template(
    id: &str,
    algorithm: &str,
    (form, parameter): (&str, &str),
    key_info: bool,
) -> String {
    let key_info = if key_info {
        "<KeyInfo><X509Data/></KeyInfo>"
    } else {
        ""
    };
    format!(
        r##"<Signature xmlns="http://www.w3.org/2000/09/xmldsig#">
  <SignedInfo><!-- signed only by a form with comments -->
    <CanonicalizationMethod Algorithm="{form}">{parameter}</CanonicalizationMethod>
    <SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#{algorithm}"/>
    <Reference URI="#{id}">
      <Transforms><Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><Transform Algorithm="{form}">{parameter}</Transform></Transforms>
      <DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/>
    </Reference>
  </SignedInfo>
  <SignatureValue/>{key_info}
</Signature>"##
    )
}

pub(crate) fn peer(name: &str) -> String {
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("tests/peers")
        .join(name)
        .display()
        .to_string()
}

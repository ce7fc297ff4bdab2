//! The public API of `tessera-xml`, against itself and against other implementations.
#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers of tests")]

mod canonical;
mod encryption;
mod reading;
mod signature;
mod signed_forms;

use tessera_keyring::{Certificate, KeySpec, PrivateKey, testing};
use tessera_xml::Document;

fn parse(xml: &str) -> Document {
    Document::parse(xml.as_bytes()).unwrap()
}

fn identity(name: &str, spec: KeySpec) -> (Certificate, PrivateKey) {
    let key = testing::key(name, spec);
    (testing::certificate(name, &key), key)
}

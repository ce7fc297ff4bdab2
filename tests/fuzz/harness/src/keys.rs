//! Throw-away keys. A corpus holds signatures, so a fuzzer keeps its keys from run to run.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use tessera_keyring::{Bundle, Certificate, KeySpec, PrivateKey, testing};

static FOLDER: OnceLock<PathBuf> = OnceLock::new();

/// Has the targets store their keys in `folder`, and use those that are there.
pub fn keep_keys_in(folder: &Path) {
    fs::create_dir_all(FOLDER.get_or_init(|| folder.to_owned())).unwrap();
}

/// The key called `label`, with a self-signed certificate.
pub(crate) fn identity(label: &str, spec: KeySpec) -> (PrivateKey, Certificate) {
    kept(label, || testing::key(label, spec))
}

pub(crate) fn weak_identity() -> (PrivateKey, Certificate) {
    kept("weak", || testing::rsa1024("weak"))
}

fn kept(label: &str, make: impl FnOnce() -> PrivateKey) -> (PrivateKey, Certificate) {
    let file = FOLDER.get().map(|folder| folder.join(label));
    if let Some(file) = file.as_ref().filter(|file| file.exists()) {
        let bundle = Bundle::read(file, None).unwrap();
        return (
            bundle.private_key().unwrap().clone(),
            bundle.certificate().unwrap().clone(),
        );
    }
    let key = make();
    let certificate = testing::certificate(label, &key);
    if let Some(file) = file {
        fs::write(file, certificate.to_pem() + &key.to_pem(None).unwrap()).unwrap();
    }
    (key, certificate)
}

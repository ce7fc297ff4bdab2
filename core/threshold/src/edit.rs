//! Writing a quorum into a trust directory.

use std::collections::BTreeMap;

use tessera_keyring::{Directory, Editor, Endpoint};

use crate::{Error, Quorum};

#[doc(hidden)]
impl Quorum {
    /// Writes `[quorums.NAME]`, which pins the key.
    pub fn pin(&self, editor: &mut Editor) -> Result<(), Error> {
        Self::describe(
            editor,
            self.name(),
            self.key().sub_policy().threshold(),
            self.addresses(),
        )?;
        Ok(editor.set(
            &format!("quorums.{}.certificate", self.name()),
            &toml_string(self.certificate().base64()),
        )?)
    }

    /// Pins the key, and adds the quorum to `[policy]` after those that `directory` has there.
    pub fn enlist(&self, editor: &mut Editor, directory: &Directory) -> Result<(), Error> {
        self.pin(editor)?;
        let mut names = directory.policy().any_of().to_vec();
        if !names.iter().any(|name| name == self.name()) {
            names.push(self.name().to_owned());
        }
        Ok(editor.set("policy.any_of", &serde_json::Value::from(names).to_string())?)
    }

    /// Writes `[quorums.NAME]` for a quorum that has no key yet.
    pub fn describe(
        editor: &mut Editor,
        name: &str,
        threshold: usize,
        addresses: &BTreeMap<String, Endpoint>,
    ) -> Result<(), Error> {
        Self::check(name, addresses)?;
        let addresses: Vec<_> = addresses
            .iter()
            .map(|(name, url)| format!("{name} = {}", toml_string(url.as_str())))
            .collect();
        editor.set(&format!("quorums.{name}.threshold"), &threshold.to_string())?;
        Ok(editor.set(
            &format!("quorums.{name}.authorities"),
            &format!("{{ {} }}", addresses.join(", ")),
        )?)
    }
}

/// JSON's escapes are TOML's too.
fn toml_string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

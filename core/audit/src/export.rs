//! One sign-on's records, as one partner shows them to the other.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tessera_keyring::{Directory, Usage};

use crate::Error;
use crate::signed::{self, VERSION};
use crate::walk::Selection;

/// Details that say more of our side than a partner has any need to know.
const WITHHELD: [&str; 2] = ["user", "detail"];

/// Signed records of one sign-on. They can be read only with the signer pinned.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Export {
    tessera_audit_export: u32,
    organisation: String,
    token: String,
    /// Each is one line of JSON.
    events: Vec<String>,
    signature: String,
    #[serde(skip)]
    unsigned: usize,
}

impl Export {
    /// Reads a partner's export of the sign-on `token_id`, and returns its name and its records.
    pub fn read(
        path: impl AsRef<Path>,
        token_id: &str,
        directory: &Directory,
    ) -> Result<(String, Vec<Value>), Error> {
        let path = path.as_ref();
        let bad = |problem: &str| Error::file(path, problem);
        let wanted = "what `tessera audit export` prints";
        let export: Self = signed::read(path, "tessera_audit_export", wanted)?;
        let partner = directory
            .partner_by_id(&export.organisation)
            .ok_or_else(|| bad("it is not from a pinned partner"))?;
        let statement = export.statement();
        let mut pins = partner.certificates(Usage::Signing);
        if !pins.any(|pin| signed::is_signed(pin.public_key(), &statement, &export.signature)) {
            return Err(bad(
                "it has been changed, or is not signed by a certificate that is pinned for that partner",
            ));
        }
        if export.token != token_id {
            return Err(bad("it is about another token"));
        }
        let events = export
            .events
            .iter()
            .map(|event| serde_json::from_str(event).map_err(|error| Error::file(path, error)));
        Ok((partner.name().to_owned(), events.collect::<Result<_, _>>()?))
    }

    /// Whether it holds no record.
    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    /// How many of its records no checkpoint covered when it was made. Whoever can write to the
    /// database could have changed those unseen.
    pub fn unsigned(&self) -> usize {
        self.unsigned
    }

    pub(crate) fn sign(
        token_id: &str,
        Selection {
            mut events,
            unsigned,
        }: Selection,
        directory: &Directory,
    ) -> Result<Self, Error> {
        let partner = events
            .iter()
            .find_map(|event| directory.partner(event.get("partner")?.as_str()?).ok());
        let key = partner.map_or(directory.primary_key(Usage::Signing), |partner| {
            directory.key_for(Usage::Signing, partner)
        });
        for fields in events.iter_mut().filter_map(Value::as_object_mut) {
            fields.retain(|name, _| !WITHHELD.contains(&name.as_str()));
        }
        let mut export = Self {
            tessera_audit_export: VERSION,
            organisation: directory.id().to_owned(),
            token: token_id.to_owned(),
            events: events.iter().map(Value::to_string).collect(),
            signature: String::new(),
            unsigned,
        };
        export.signature = signed::sign(key.private_key(), &export.statement())?;
        Ok(export)
    }

    /// The first line keeps these bytes apart from everything else that the key signs.
    fn statement(&self) -> String {
        format!(
            "tessera audit export {VERSION}\n{}",
            serde_json::json!([self.organisation, self.token, self.events])
        )
    }
}

impl fmt::Display for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string_pretty(self).map_err(|_| fmt::Error)?)
    }
}

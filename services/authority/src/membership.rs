//! An authority's consent, which is what its `tessera.toml` says.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::Timestamp;
use tessera_keyring::{Directory, Editor, Endpoint, Partner};
use tessera_threshold::{Quorum, SubPolicy};

use crate::protocol::OPERATION;
use crate::{Error, Holding};

/// Agrees, as the authority `own_name`, to make a FROST key for `quorum` with the others.
///
/// They must be pinned as partners under the same names. This writes `[quorums.NAME]` and lets
/// them call. `addresses` says where each takes sign-ins.
pub fn join(
    path: &Path,
    own_name: &str,
    quorum: &str,
    threshold: usize,
    addresses: &BTreeMap<String, Endpoint>,
    now: Timestamp,
) -> Result<(), Error> {
    let mut editor = Editor::open(path, now)?;
    let directory = Directory::load_public(path)?;
    let sub_policy = SubPolicy::new(threshold, addresses.keys())?;
    if !sub_policy.includes(own_name) {
        return Err(Error::Setup(format!(
            "{own_name:?} is not among {sub_policy}"
        )));
    }
    if let Some(held) =
        Holding::finished(&directory, quorum)?.filter(|held| *held.key().sub_policy() != sub_policy)
    {
        return Err(Error::Setup(format!(
            "quorum `{quorum}` has a key already, for {}; choose another name",
            held.key().sub_policy()
        )));
    }
    take_name(&mut editor, &directory, own_name)?;
    Quorum::describe(&mut editor, quorum, threshold, addresses)?;
    for peer in addresses.keys().filter(|name| *name != own_name) {
        let partner = directory.partner(peer)?;
        if partner.backchannel_url().is_none() {
            return Err(Error::Setup(format!(
                "partner `{peer}` has no backchannel_url, at which to make the key with it"
            )));
        }
        let_call(&mut editor, partner)?;
    }
    Ok(editor.commit()?)
}

/// What global names call this authority.
pub(crate) fn own_name(directory: &Directory) -> Result<&str, Error> {
    let unnamed = || {
        Error::setup(
            "this directory is no authority yet; run `tessera authority join` or `tessera authority import`",
        )
    };
    directory.authority().name().ok_or_else(unnamed)
}

/// Users' names depend on the authority's, so it is set once.
pub(crate) fn take_name(
    editor: &mut Editor,
    directory: &Directory,
    name: &str,
) -> Result<(), Error> {
    match directory.authority().name() {
        None => Ok(editor.set("authority.name", &format!("{name:?}"))?),
        Some(own) if own == name => Ok(()),
        Some(own) => Err(Error::Setup(format!(
            "this authority is called {own}, not {name}"
        ))),
    }
}

/// Grants a partner the back-channel operation, keeping its other grants.
pub(crate) fn let_call(editor: &mut Editor, partner: &Partner) -> Result<(), Error> {
    let others = partner
        .backchannel()
        .operations
        .iter()
        .map(String::as_str)
        .filter(|name| *name != OPERATION);
    let operations = serde_json::Value::from_iter(others.chain([OPERATION]));
    Ok(editor.set(
        &format!("partners.{:?}.backchannel.operations", partner.name()),
        &operations.to_string(),
    )?)
}

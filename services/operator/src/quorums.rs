//! Enlisting a quorum, and linking global names to accounts.
//!
//! Global names know an authority only by its name. A quorum whose `A1` is somebody else would
//! vouch for the `alice@A1` of the earlier one, and get her account. The store remembers each
//! name's address, because a quorum may have left `tessera.toml` long before the next arrives.

use std::path::Path;

use jiff::Timestamp;
use tessera_keyring::{Directory, Editor, printable};
use tessera_store::Store;
use tessera_threshold::{GlobalName, Policy, Quorum};

use crate::{Failure, Result, trail};

/// How a quorum is enlisted.
#[derive(Clone, Copy, Debug)]
pub struct Enlistment<'a> {
    /// As the signer of our tokens, and not in the sign-in policy.
    pub for_tokens: bool,
    /// In place of another key under the same name.
    pub replace: bool,
    /// The authorities that we know by these names, at new addresses.
    pub moved: &'a [String],
}

/// Pins a quorum whose fingerprint has been confirmed.
pub fn enlist(dir: &Path, quorum: &Quorum, how: Enlistment<'_>) -> Result {
    let mut editor = Editor::open(dir, Timestamp::now()).map_err(Failure::usage)?;
    let (directory, name) = (Directory::load_public(dir)?, quorum.name());
    if directory.is_revoked(&quorum.certificate().fingerprint()) {
        return Err(Failure::refused(
            "this quorum's certificate has been revoked here",
        ));
    }
    if !how.replace && Quorum::of(&directory, name).is_ok_and(|it| it.key() != quorum.key()) {
        return Err(Failure::usage(format!(
            "another key is pinned as `{name}`; add this one --as another name, or --replace it"
        )));
    }
    let store = Store::open(directory.store_url())?;
    check_names(quorum, how, &directory, &store)?;
    if how.for_tokens {
        quorum.pin(&mut editor).map_err(Failure::usage)?;
    } else {
        quorum
            .enlist(&mut editor, &directory)
            .map_err(Failure::usage)?;
    }
    editor.commit().map_err(Failure::usage)?;
    let directory = Directory::load_public(dir)?;
    remember(&directory, &store)?;
    tessera_audit::record_pins(&directory, &store, Timestamp::now()).map_err(trail::unwritten)
}

/// Lets `name` stand for an account: our own, or a customer id of `bank`. Tells whether a quorum in
/// the policy can vouch for that name.
pub fn link(
    directory: &Directory,
    bank: Option<&str>,
    name: &GlobalName,
    account: &str,
) -> Result<bool> {
    let bank_id = bank
        .map(|it| directory.partner(it))
        .transpose()?
        .map(|it| it.id());
    let (store, text) = (Store::open(directory.store_url())?, name.to_string());
    if let Some(other) = store.linked(bank_id, &text)?.filter(|it| it != account) {
        return Err(Failure::usage(format!(
            "{name} stands for {other:?}; unlink it first"
        )));
    }
    remember(directory, &store)?;
    let event = trail::event("link", "link").partner(bank);
    trail::record(directory, event.with("name", &text).with("user", account))?;
    store.link(bank_id, &text, account)?;
    let policy = Policy::of(directory)?;
    let mut sub_policies = policy.quorums().iter().map(|it| it.key().sub_policy());
    Ok(sub_policies.any(|it| it.parts_of(name) >= it.threshold()))
}

/// Notes the authorities of the quorums that are pinned now.
fn remember(directory: &Directory, store: &Store) -> Result {
    directory
        .quorums()
        .values()
        .flat_map(|quorum| quorum.authorities())
        .try_for_each(|(name, address)| store.name_authority(name, address.as_str()))
        .map_err(Failure::usage)
}

/// Refuses a quorum in which a name that is in use has another address, unless it has `moved`.
fn check_names(
    quorum: &Quorum,
    Enlistment {
        moved, for_tokens, ..
    }: Enlistment<'_>,
    directory: &Directory,
    store: &Store,
) -> Result {
    if let Some(name) = moved
        .iter()
        .find(|name| !quorum.addresses().contains_key(*name))
    {
        return Err(Failure::usage(format!(
            "--moved {name:?}: the quorum has no such authority"
        )));
    }
    remember(directory, store)?;
    let same_key =
        |name: &String| Quorum::of(directory, name).is_ok_and(|it| it.key() == quorum.key());
    if directory.quorums().keys().any(same_key) {
        return Ok(());
    }
    let named = store.named_authorities()?;
    let links = store.links(None)?;
    let linked: Vec<GlobalName> = links.keys().filter_map(|name| name.parse().ok()).collect();
    // At a bank, and with `admit_unlinked`, a name is an account without any link.
    let in_use = |name: &str| {
        for_tokens
            || directory.policy().admit_unlinked()
            || linked.iter().any(|it| it.part(name).is_some())
            || (directory.quorums().iter())
                .any(|(other, it)| other != quorum.name() && it.authorities().contains_key(name))
    };
    for (name, address) in quorum.addresses() {
        let former = named.get(name).filter(|former| *former != address.as_str());
        if let Some(former) = former.filter(|_| !moved.contains(name) && in_use(name)) {
            return Err(Failure::refused(printable(&format!(
                "{name} is the authority at {former}, and this quorum's {name} is at {address}, so it could sign in as the former's users; nothing was changed. \
                 If they are one organisation, add --moved {name}. If not, the newcomer needs another name"
            ))));
        }
    }
    Ok(())
}

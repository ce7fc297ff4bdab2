//! Keeps an authority's name from passing to another organisation.
//!
//! Global names know an authority only by its name. A quorum whose `A1` is somebody else would
//! vouch for the `alice@A1` of the earlier one, and get her account. The store remembers each
//! name's address, because a quorum may have left `tessera.toml` long before the next arrives.

use tessera_authority::{GlobalName, Quorum};
use tessera_keyring::Directory;
use tessera_store::Store;

use crate::console::printable;
use crate::failure::Failure;

/// Notes the authorities of the quorums that are pinned now.
pub(super) fn remember(directory: &Directory, store: &Store) -> Result<(), Failure> {
    directory
        .quorums()
        .values()
        .flat_map(|quorum| quorum.authorities())
        .try_for_each(|(name, address)| store.name_authority(name, address.as_str()))
        .map_err(Failure::usage)
}

/// Refuses a quorum in which a name that is in use has another address, unless it has `moved`.
pub(super) fn check(
    quorum: &Quorum,
    moved: &[String],
    for_tokens: bool,
    directory: &Directory,
    store: &Store,
) -> Result<(), Failure> {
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
    let named = store.named_authorities().map_err(Failure::usage)?;
    let links = store.links(None).map_err(Failure::usage)?;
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

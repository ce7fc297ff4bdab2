//! Checking a password by LDAP bind.

use ldap3::{Ldap, LdapError, Scope, SearchEntry, ldap_escape};

use super::{Known, fold};
use crate::config::LdapAccounts;
use crate::problem::Problem;

/// Busy, unavailable and other (RFC 4511 §4.1.9). Every further code is a verdict on the account,
/// and must look like a wrong password.
const OUTAGES: [u32; 3] = [51, 52, 80];

/// `password` must not be empty: that is an anonymous bind, which succeeds (RFC 4513 §5.1.2).
pub(super) async fn check(
    accounts: &LdapAccounts,
    name: &str,
    password: &str,
) -> Result<Option<Known>, Problem> {
    let conversation = |mut ldap: Ldap| async move {
        let Some((dn, known)) = find(&mut ldap, accounts, name).await? else {
            return Ok(None);
        };
        match ldap.simple_bind(&dn, password).await? {
            result if OUTAGES.contains(&result.rc) => Err(result.into()),
            result => Ok((result.rc == 0).then_some(known)),
        }
    };
    accounts
        .server
        .talk(conversation)
        .await
        .map_err(Problem::unavailable)
}

/// A directory also matches other spellings, with more spaces or in full-width letters. They are
/// refused here, or each would have its own allowance of wrong passwords.
async fn find(
    ldap: &mut Ldap,
    accounts: &LdapAccounts,
    name: &str,
) -> Result<Option<(String, Known)>, LdapError> {
    let filter = format!(
        "(&({}={}){})",
        accounts.name_attribute,
        ldap_escape(name),
        accounts.filter
    );
    let wanted: Vec<_> = accounts
        .attributes
        .iter()
        .chain([&accounts.name_attribute])
        .collect();
    let (entries, _) = ldap
        .search(&accounts.base, Scope::Subtree, &filter, wanted)
        .await?
        .success()?;
    let Ok([entry]) = <[_; 1]>::try_from(entries) else {
        return Ok(None);
    };
    let entry = SearchEntry::construct(entry);
    let values = |attribute: &str| {
        let mut all = entry.attrs.iter();
        all.find_map(|(it, values)| it.eq_ignore_ascii_case(attribute).then(|| values.clone()))
    };
    let names = values(&accounts.name_attribute).unwrap_or_default();
    let attributes = accounts
        .attributes
        .iter()
        .filter_map(|it| Some((it.clone(), values(it)?)))
        .collect();
    let name = names.into_iter().find(|it| fold(it) == fold(name));
    Ok(name.map(|name| (entry.dn, Known { name, attributes })))
}

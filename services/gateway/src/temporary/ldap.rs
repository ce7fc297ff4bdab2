//! Temporary passwords as further values of an entry's password attribute.
//!
//! The attribute has many values (RFC 4519 §2.41), so each session adds and removes its own and
//! the user's real password stays.

use std::collections::HashSet;

use ldap3::{LdapResult, Mod};
use tessera_store::Lease;

use super::Scheme;
use crate::config::LdapServer;
use crate::problem::Problem;

// RFC 4511 §4.1.9.
const SUCCESS: u32 = 0;
const NO_SUCH_VALUE: u32 = 16;
const VALUE_EXISTS: u32 = 20;
const NO_SUCH_ENTRY: u32 = 32;
const INVALID_NAME: u32 = 34;

pub(crate) struct Entries {
    pub(crate) server: LdapServer,
    /// A distinguished name with `{user}` in it.
    pub(crate) entry: String,
    pub(crate) attribute: String,
    pub(crate) scheme: Scheme,
}

impl Entries {
    pub(super) async fn add(&self, lease: &Lease) -> Result<(), Problem> {
        let result = self.modify(lease, Mod::Add).await?;
        match result.rc {
            SUCCESS | VALUE_EXISTS => Ok(()),
            NO_SUCH_ENTRY | INVALID_NAME => Err(Problem::no_account(format!(
                "the directory has no entry {:?} for this user",
                self.entry
            ))),
            _ => Err(self.failure(lease, &result)),
        }
    }

    pub(super) async fn remove(&self, lease: &Lease) -> Result<(), Problem> {
        let result = self.modify(lease, Mod::Delete).await?;
        match result.rc {
            SUCCESS | NO_SUCH_VALUE | NO_SUCH_ENTRY | INVALID_NAME => Ok(()),
            _ => Err(self.failure(lease, &result)),
        }
    }

    async fn modify(
        &self,
        lease: &Lease,
        change: fn(String, HashSet<String>) -> Mod<String>,
    ) -> Result<LdapResult, Problem> {
        let change = change(self.attribute.clone(), HashSet::from([lease.hash.clone()]));
        let dn = self.dn(lease);
        let modified = self
            .server
            .talk(|mut ldap| async move { ldap.modify(&dn, vec![change]).await });
        modified.await.map_err(Problem::unavailable)
    }

    fn dn(&self, lease: &Lease) -> String {
        self.entry
            .replace("{user}", &ldap3::dn_escape(&lease.account))
    }

    fn failure(&self, lease: &Lease, result: &LdapResult) -> Problem {
        let (attribute, entry) = (&self.attribute, &self.entry);
        let cause = super::without_account(&result.text, lease);
        Problem::unavailable(format!(
            "cannot change {attribute} of {entry:?}: result {}, {cause:?}",
            result.rc
        ))
    }
}

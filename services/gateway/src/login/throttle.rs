//! Limits on wrong passwords, for each name and each address, shared by all nodes.

use std::net::IpAddr;

use aws_lc_rs::hmac;
use jiff::Timestamp;
use tessera_keyring::Directory;
use tessera_store::{Error, Store};

use super::fold;
use crate::config::Login;

/// One try at a password. Names that do not exist are counted like those that do.
#[derive(Clone)]
pub(super) struct Attempt {
    address: (String, u32),
    user: (String, u32),
    now: Timestamp,
    period_end: Timestamp,
}

impl Attempt {
    pub(super) fn new(
        login: &Login,
        directory: &Directory,
        name: &str,
        client: IpAddr,
        now: Timestamp,
    ) -> Self {
        let network = match client {
            // One subscriber has a whole /64.
            IpAddr::V6(address) => format!("{:x}", address.to_bits() >> 64),
            IpAddr::V4(address) => address.to_string(),
        };
        // People type passwords into the name field. Only 32 keyed bits are kept, and briefly.
        let key = hmac::Key::new(hmac::HMAC_SHA256, directory.pseudonym_key());
        let tag = hmac::sign(
            &key,
            format!("gateway login attempt {}", fold(name)).as_bytes(),
        );
        Self {
            address: (format!("address/{network}"), login.failures_per_address),
            user: (
                format!("user/{}", hex::encode(&tag.as_ref()[..4])),
                login.failures_per_user,
            ),
            now,
            period_end: now.checked_add(login.period).unwrap_or(Timestamp::MAX),
        }
    }

    /// Counts it as a failure in advance, and tells whether it may be made.
    pub(super) fn count(&self, store: &Store) -> Result<bool, Error> {
        let count = |(name, limit): &(String, u32)| {
            store.count_login(name, *limit, self.now, self.period_end)
        };
        Ok(count(&self.address)? && count(&self.user)?)
    }

    pub(super) fn forgive(&self, store: &Store) -> Result<(), Error> {
        store.forgive_login(&self.address.0)?;
        store.forgive_login(&self.user.0)
    }
}

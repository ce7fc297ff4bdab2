//! The checks before an authority helps to sign a sign-in certificate.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use jiff::Timestamp;
use tessera_keyring::Directory;
use tessera_threshold::{Bytes, Statement};
use zeroize::Zeroizing;

use super::{Authority, Caller, Denial, holding_of, require_recent};
use crate::checks::password;
use crate::protocol::{NOT_IDENTIFIED, Reply};
use crate::{Attempt, Error, membership};

type Proofs = BTreeMap<String, Bytes>;

impl Authority {
    pub(super) fn sign_in(
        &self,
        directory: &Directory,
        caller: Caller<'_>,
        statement: &Statement,
        proofs: &Proofs,
        now: Timestamp,
    ) -> Result<Reply, Denial> {
        let settings = directory.authority();
        let holding = holding_of(directory, statement.quorum())?;
        let user = own_part(directory, statement)?;
        require_recent("the request", statement.signed_in_at(), now)?;
        let (lifetime, longest) = (
            statement.end().duration_since(statement.signed_in_at()),
            settings.longest_sign_in(),
        );
        if lifetime > longest {
            return Err(Denial::Refused(format!(
                "a sign-in may last {longest:#}, not {lifetime:#}"
            )));
        }
        let message = statement
            .bytes_to_sign(&holding.key)
            .map_err(Denial::refused)?;

        // Names that nobody has are counted and locked like the rest, so they cannot be told apart.
        let forget_at = now
            .checked_add(settings.lock_out())
            .unwrap_or(Timestamp::MAX);
        if let Some(until) = self
            .store
            .count_attempt(user, settings.attempts(), now, forget_at)?
        {
            return Err(Denial::NotIdentified(format!(
                "{user} is locked out until {until:.0}, after too many failures"
            )));
        }
        if let Some(cause) = self.first_failure(directory, user, statement, proofs, now)? {
            tracing::warn!(?caller, user, cause, "an identity check failed");
            return Err(Denial::NotIdentified(NOT_IDENTIFIED.to_owned()));
        }
        self.store.forget_attempts(user)?;

        tracing::info!(?caller, user, name = %statement.name(), quorum = holding.name, until = %statement.end(), "vouched for a sign-in");
        self.offer(directory, &holding, message)
    }

    /// Runs every check that the user is enrolled for, and tells the operator's reason to refuse.
    fn first_failure(
        &self,
        directory: &Directory,
        user: &str,
        statement: &Statement,
        proofs: &Proofs,
        now: Timestamp,
    ) -> Result<Option<String>, Error> {
        let records = self
            .store
            .enrolment(user)?
            .into_iter()
            .map(|(check, record)| (check, Zeroizing::new(record)));
        let records: BTreeMap<_, _> = records.collect();
        let unfit = self.unfit(directory, &records);
        if let Some(sent) = proofs
            .get(password::NAME)
            .filter(|_| unfit.is_some() || !records.contains_key(password::NAME))
        {
            password::pretend(sent);
        }
        if unfit.is_some() {
            return Ok(unfit);
        }
        let authority = membership::own_name(directory)?;
        for (check, record) in self
            .checks
            .iter()
            .filter_map(|check| Some((check, records.get(check.name())?)))
        {
            let name = check.name();
            let Some(proof) = proofs.get(name) else {
                return Ok(Some(format!("nothing was sent for `{name}`")));
            };
            let attempt = Attempt {
                authority,
                user,
                record,
                proof,
                statement,
                store: &self.store,
                now,
            };
            if !check.verify(&attempt).map_err(|error| {
                Error::Setup(format!("the check `{name}` could not be made: {error}"))
            })? {
                return Ok(Some(format!("`{name}` was wrong, or used before")));
            }
        }
        Ok(None)
    }

    /// Why nothing that this user could send would do.
    fn unfit(
        &self,
        directory: &Directory,
        records: &BTreeMap<String, Zeroizing<String>>,
    ) -> Option<String> {
        if records.is_empty() {
            return Some("no such user is enrolled".to_owned());
        }
        if let Some(name) = records
            .keys()
            .find(|name| self.checks.iter().all(|check| check.name() != *name))
        {
            return Some(format!(
                "the user is enrolled for `{name}`, a check that this program lacks"
            ));
        }
        let missing = directory
            .authority()
            .require()
            .iter()
            .find(|name| !records.contains_key(*name));
        missing.map(|name| {
            format!("the user is not enrolled for `{name}`, which [authority] requires")
        })
    }

    /// Partners have the back channel's own limits.
    pub(super) fn throttle(
        &self,
        directory: &Directory,
        caller: Caller<'_>,
        now: Timestamp,
    ) -> Result<(), Denial> {
        let (Caller::Anyone(address), limit) =
            (caller, directory.authority().sign_ins_per_minute())
        else {
            return Ok(());
        };
        let minute_ends = Timestamp::from_second((now.as_second().div_euclid(60) + 1) * 60)
            .unwrap_or(Timestamp::MAX);
        match self.store.draw_quota(
            &format!("sign-ins from {}", network_of(address)),
            minute_ends,
            1,
            limit,
        )? {
            0 => Err(Denial::Refused(format!(
                "too many sign-ins from your address; try again after {minute_ends}"
            ))),
            _ => Ok(()),
        }
    }
}

pub(super) fn own_part<'a>(
    directory: &Directory,
    statement: &'a Statement,
) -> Result<&'a str, Denial> {
    let own = membership::own_name(directory)?;
    statement
        .name()
        .part(own)
        .ok_or_else(|| Denial::Refused(format!("the name has no part for {own}")))
}

/// One subscriber has a whole /64 of IPv6 addresses to choose from.
fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subscribers_ipv6_addresses_share_one_quota_and_mapped_ipv4_addresses_do_not() {
        let network = |text: &str| network_of(text.parse().unwrap()).to_string();
        assert_eq!(network("2001:db8:0:1:2:3:4:5"), "2001:db8:0:1::");
        assert_eq!(network("::ffff:192.0.2.7"), "192.0.2.7");
    }
}

//! How many wrong credentials an authority hears, and from whom.
//!
//! Each name has two allowances: one for the devices that its user has signed in from, and one for
//! everyone else. A stranger can use up only the second. Names that nobody has are counted like
//! the rest, so they cannot be told apart.

use std::net::{IpAddr, Ipv6Addr};

use jiff::{SignedDuration, Timestamp};
use tessera_keyring::settings::AuthoritySettings;
use tessera_node::Node;
use tessera_store::{Counter, Guess};
use tessera_threshold::Bytes;

use crate::{Error, Users};

/// How long a device stays known after its last sign-in.
const DEVICE_LIFETIME: SignedDuration = SignedDuration::from_hours(24 * 365);
const MINUTE: SignedDuration = SignedDuration::from_mins(1);

/// Whose allowance of failures an attempt draws on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Devices {
    /// Those from which the user has signed in.
    Known,
    /// All others.
    New,
}

/// One attempt to sign in.
pub(crate) struct Claimant<'a> {
    pub(crate) user: &'a str,
    pub(crate) device: Option<&'a Bytes>,
    /// A partner has none, since it speaks for many and has the back channel's own limits.
    pub(crate) address: Option<IpAddr>,
}

pub(crate) enum Outcome {
    Identified,
    Failed,
    /// Nothing was checked. The text tells the caller how long to wait.
    Barred(String),
}

impl Claimant<'_> {
    /// Runs `check` unless too many have failed, and counts it only if it gives `false`.
    pub(crate) fn try_to_identify(
        &self,
        node: &Node,
        check: impl FnOnce() -> Result<bool, Error>,
    ) -> Result<Outcome, Error> {
        let users = Users::new(node.store().clone());
        let device = self.device.map(Bytes::to_base64);
        let devices = match &device {
            Some(secret) if users.knows_device(self.user, secret, node.now())? => Devices::Known,
            _ => Devices::New,
        };
        let by_name = || self.limit_by_name(node, devices, check);
        // A stranger may share the address of a known device.
        let outcome = match self.address.filter(|_| devices == Devices::New) {
            Some(address) => limit_by_address(node, address, by_name)?,
            None => by_name()?,
        };
        if matches!(outcome, Outcome::Identified) {
            let now = node.now();
            node.store()
                .clear_failures(&devices.owner(self.user), now)?;
            if let Some(secret) = &device {
                let until = now.checked_add(DEVICE_LIFETIME).unwrap_or(Timestamp::MAX);
                users.remember_device(self.user, secret, until)?;
            }
        }
        Ok(outcome)
    }

    fn limit_by_name(
        &self,
        node: &Node,
        devices: Devices,
        check: impl FnOnce() -> Result<bool, Error>,
    ) -> Result<Outcome, Error> {
        let directory = node.directory();
        let settings = directory.authority();
        let counter = devices.counter(self.user, settings);
        let check = || Ok::<_, Error>(check()?.then_some(()));
        let guess =
            node.store()
                .limit_guess(&[counter], settings.lock_out(), || node.now(), check)?;
        let elsewhere = match devices {
            Devices::New => ", or from a device on which you have signed in before",
            Devices::Known => "",
        };
        Ok(match guess {
            Guess::Right(()) => Outcome::Identified,
            Guess::Wrong => Outcome::Failed,
            Guess::Locked { until } => Outcome::Barred(format!(
                "the name is locked out until {until:.0}, after too many failures; try again in {}{elsewhere}",
                wait(node.now(), until)
            )),
        })
    }
}

impl Devices {
    pub(crate) fn counter(self, user: &str, settings: &AuthoritySettings) -> Counter {
        Counter::new(&self.owner(user), settings.attempts())
    }

    /// No user's name has a `|`, and every counter of a gateway that shares the store has a `/`.
    pub(crate) fn owner(self, user: &str) -> String {
        let user = user.replace('/', "|");
        match self {
            Self::Known => format!("known devices of {user}"),
            Self::New => user,
        }
    }
}

fn limit_by_address(
    node: &Node,
    address: IpAddr,
    attempt: impl FnOnce() -> Result<Outcome, Error>,
) -> Result<Outcome, Error> {
    let owner = format!("sign-ins from {}", network_of(address));
    let limit = node.directory().authority().sign_ins_per_minute();
    let counter = Counter::new(&owner, limit);
    let unless_failed =
        || Ok::<_, Error>(Some(attempt()?).filter(|it| !matches!(it, Outcome::Failed)));
    Ok(
        match node
            .store()
            .limit_guess(&[counter], MINUTE, || node.now(), unless_failed)?
        {
            Guess::Right(outcome) => outcome,
            Guess::Wrong => Outcome::Failed,
            Guess::Locked { until } => Outcome::Barred(format!(
                "too many sign-ins from your address have failed; try again in {}",
                wait(node.now(), until)
            )),
        },
    )
}

/// Rounded up to the second, so that whoever waits that long is not refused again.
fn wait(now: Timestamp, until: Timestamp) -> String {
    let left = until.duration_since(now);
    let seconds = left.as_secs() + i64::from(left.subsec_nanos() > 0);
    format!("{:#}", SignedDuration::from_secs(seconds.max(1)))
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

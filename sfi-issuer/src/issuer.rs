use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use tessera_browser::{Pending, Reply};
use tessera_keyring::{Clock, Directory, Keyring, Partner, Usage};
use tessera_node::Node;
use tessera_store::{Event, Handoff, Store};
use tessera_token::{Claims, DirectorySigner, IssueError, Signer};

use crate::{Error, HandOff, User};

/// The bank's side of sign-on, free of any web framework.
///
/// Clones are cheap and share everything. Methods may wait on the store or the signer, so async
/// code calls them on a blocking thread.
#[derive(Clone)]
pub struct Issuer {
    pub(crate) node: Node,
    pub(crate) pending: Pending,
    pub(crate) signer: Option<Arc<dyn Signer>>,
}

impl Issuer {
    /// Opens a trust directory and the store it names. Later edits to the directory take effect
    /// without a restart.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self, Error> {
        let keyring = Keyring::open(directory)?;
        let store = Store::open(keyring.current().store_url())?;
        Ok(Self::new(keyring, store))
    }

    /// Uses a keyring and a store that the application shares, with the back channel for instance.
    /// Expired rows are swept in the background for as long as a clone lives.
    pub fn new(keyring: Keyring, store: Store) -> Self {
        Self {
            pending: Pending::new(store.clone(), "issuer"),
            node: Node::new(keyring, store),
            signer: None,
        }
    }

    /// Replaces the system clock.
    #[must_use]
    pub fn with_clock(self, clock: Clock) -> Self {
        let node = self.node.with_clock(clock);
        Self { node, ..self }
    }

    /// Signs tokens with something other than the directory's own key. The metadata then lists
    /// its certificates in place of that key's.
    #[must_use]
    pub fn with_signer(self, signer: Arc<dyn Signer>) -> Self {
        Self {
            signer: Some(signer),
            ..self
        }
    }

    /// It starts at the first request, by when the application has chosen its clock.
    pub(crate) fn start_upkeep(&self) {
        if let Err(error) = self.node.start() {
            tracing::error!(%error, "expired rows will not be swept, nor the audit trail signed");
        }
    }

    /// The trust directory.
    pub fn keyring(&self) -> &Keyring {
        self.node.keyring()
    }

    /// The store.
    pub fn store(&self) -> &Store {
        self.node.store()
    }

    /// Makes a token that signs `user` on at `partner`, and records the hand-off session.
    pub fn issue(&self, partner: &str, user: &User) -> Result<HandOff, Error> {
        let directory = self.node.directory();
        self.issue_for(&directory, directory.partner(partner)?, user, None)
    }

    pub(crate) fn issue_for(
        &self,
        directory: &Directory,
        partner: &Partner,
        user: &User,
        in_response_to: Option<&str>,
    ) -> Result<HandOff, Error> {
        self.start_upkeep();
        let (now, started) = (self.node.now(), Instant::now());
        let portal_session = user.portal_session.as_deref().ok_or(Error::Empty {
            what: "portal session id",
        })?;
        let note_stale = |error: &Error| {
            if matches!(error, Error::StaleSignIn { .. }) {
                let event = Event::new("hand-off", now).refused("stale_sign_in");
                self.node
                    .store()
                    .audit_refusal(event.partner(partner.name()).with("user", &user.id));
            }
        };
        let limit = session_limit(directory, partner, user, now).inspect_err(note_stale)?;
        let require_fresh = || self.require_fresh(partner, user, portal_session);
        require_fresh().inspect_err(note_stale)?;

        let subject = self.subject_for(directory, partner, &user.id)?;
        let attributes = user.attributes_for(partner);
        let sign_in = user.sign_in.clone();
        let mut claims = Claims::new(directory, partner, &subject, attributes, sign_in, now)?;
        claims.session_expires_at = Some(limit);
        claims.in_response_to = in_response_to.map(str::to_owned);
        let signer = self.signer.as_deref().unwrap_or(&DirectorySigner);
        let issued = tessera_token::issue(&claims, &user.evidence, directory, partner, signer)?;

        let idle = directory.sessions().hand_off_idle();
        let hand_off = Handoff {
            reference: claims.session.clone(),
            partner_id: partner.id().to_owned(),
            subject: claims.subject.clone(),
            user: user.id.clone(),
            portal_session: portal_session.to_owned(),
            token_id: claims.id.clone(),
            signer: issued.signed_by.to_string(),
            started: now,
            idle,
            expires: now.checked_add(idle).map_or(limit, |end| end.min(limit)),
            limit,
            ..Handoff::default()
        };
        let event = Event::new("hand-off", now)
            .partner(partner.name())
            .token(claims.id.as_str())
            .with("subject", &claims.subject)
            .with("user", &user.id)
            .with_names("attributes", claims.attributes.keys())
            .with("certificate", issued.signed_by.to_string());
        self.node.store().write(|tx| {
            tx.audit(event.took(started.elapsed()));
            tx.record_handoff(&hand_off)
        })?;
        // Signing out sets its bar and then ends the rows; issuing writes its row and then looks
        // for the bar. However the two interleave, one sees the other.
        if let Err(error) = require_fresh() {
            self.withdraw(partner, &claims);
            let cause = match error {
                Error::StaleSignIn { .. } => "stale_sign_in",
                _ => "store_unavailable",
            };
            let event = Event::new("hand-off", now)
                .refused("withdrawn")
                .with("cause", cause);
            self.node
                .store()
                .audit_refusal(event.partner(partner.name()).token(claims.id.as_str()));
            return Err(error);
        }

        tracing::info!(
            partner = partner.name(),
            token_id = claims.id,
            in_response_to,
            "token issued"
        );
        Ok(HandOff::new(directory, partner, claims, issued))
    }

    /// A provider that pinned the directory's signing key too would undo the point of a signer.
    pub(crate) fn metadata(&self, directory: &Directory) -> Result<Reply, Error> {
        let mut profile = directory.profile();
        if let Some(signer) = &self.signer {
            let listed = &mut profile.certificates;
            listed.retain(|(usage, _)| *usage != Usage::Signing);
            for partner in directory.partners() {
                let certificate = signer.certificate(directory, partner);
                let entry = (Usage::Signing, certificate.map_err(IssueError::Signer)?);
                if !listed.contains(&entry) {
                    listed.push(entry);
                }
            }
        }
        let metadata = tessera_metadata::export(&profile);
        Ok(Reply::new(200, tessera_metadata::CONTENT_TYPE, metadata))
    }
}

/// The end of every session that stems from this sign-in, however active.
fn session_limit(
    directory: &Directory,
    partner: &Partner,
    user: &User,
    now: Timestamp,
) -> Result<Timestamp, Error> {
    let signed_in_at = user.sign_in.at;
    if signed_in_at.duration_since(now) > partner.skew() {
        return Err(Error::SignInInFuture { signed_in_at, now });
    }
    let absolute = directory.sessions().hand_off_absolute();
    let limit = signed_in_at.checked_add(absolute).unwrap_or(Timestamp::MAX);
    if limit <= now {
        return Err(Error::StaleSignIn {
            signed_in_at,
            since: now.checked_sub(absolute).unwrap_or(Timestamp::MIN),
        });
    }
    Ok(limit)
}

impl fmt::Debug for Issuer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Issuer")
            .field("id", &self.node.directory().id())
            .field("store", self.node.store())
            .finish_non_exhaustive()
    }
}

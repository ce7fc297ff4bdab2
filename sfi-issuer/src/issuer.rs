use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use tessera_browser::{Pending, Reply};
use tessera_keyring::{Clock, Directory, Keyring, Partner, Usage};
use tessera_store::{Event, Handoff, Store, block_on};
use tessera_token::{Claims, DirectorySigner, IssueError, Signer};

use crate::{Error, HandOff, User};

/// The bank's side of sign-on, free of any web framework.
///
/// Clones are cheap and share everything. Methods may wait on the store or the signer, so async
/// code calls them on a blocking thread.
#[derive(Clone)]
pub struct Issuer {
    pub(crate) keyring: Keyring,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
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
        let store = store.belonging_to(keyring.current().store_url());
        Self {
            keyring,
            pending: Pending::new(store.clone(), "issuer"),
            store,
            clock: Clock::system(),
            signer: None,
        }
    }

    /// Replaces the system clock.
    #[must_use]
    pub fn with_clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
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

    /// The trust directory.
    pub fn keyring(&self) -> &Keyring {
        &self.keyring
    }

    /// The store.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Makes a token that signs `user` on at `partner`, and records the hand-off session.
    pub fn issue(&self, partner: &str, user: &User) -> Result<HandOff, Error> {
        let directory = self.keyring.current();
        block_on(self.issue_for(&directory, directory.partner(partner)?, user, None))
    }

    pub(crate) async fn issue_for(
        &self,
        directory: &Directory,
        partner: &Partner,
        user: &User,
        in_response_to: Option<&str>,
    ) -> Result<HandOff, Error> {
        self.pending.start_upkeep(&self.keyring, &self.clock);
        let (now, started) = (self.clock.now(), Instant::now());
        let portal_session = user.portal_session.as_deref().ok_or(Error::Empty {
            what: "portal session id",
        })?;
        let note_stale = |error: &Error| {
            if matches!(error, Error::StaleSignIn { .. }) {
                let event = Event::new("hand-off", now).refused("stale_sign_in");
                self.store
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
        // The two share a flush.
        let recorded = self.store.audit_soon(event.took(started.elapsed()));
        let kept = self.store.record_handoff_soon(&hand_off).await;
        let recorded = recorded.await;
        let (is_kept, is_recorded) = (kept.is_ok(), recorded.is_ok());
        // Signing out sets its bar and then ends the rows; issuing writes its row and then looks
        // for the bar. However the two interleave, one sees the other.
        let stored = kept.and(recorded).map_err(Error::from);
        if let Err(error) = stored.and_then(|()| require_fresh()) {
            if is_kept {
                self.withdraw(partner, &claims);
            }
            if is_recorded {
                let cause = match error {
                    Error::StaleSignIn { .. } => "stale_sign_in",
                    _ => "store_unavailable",
                };
                let event = Event::new("hand-off", now)
                    .refused("withdrawn")
                    .with("cause", cause);
                self.store
                    .audit_refusal(event.partner(partner.name()).token(claims.id.as_str()));
            }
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
            .field("id", &self.keyring.current().id())
            .field("store", &self.store)
            .finish_non_exhaustive()
    }
}
